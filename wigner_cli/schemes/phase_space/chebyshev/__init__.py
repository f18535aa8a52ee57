"""The published scheme: Chebyshev in x, Fourier in k and Runge-Kutta in time."""
