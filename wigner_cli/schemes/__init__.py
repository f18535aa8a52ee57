"""Discretisations of the Wigner equation, and the choice of their grids."""
