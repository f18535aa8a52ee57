"""What a user asks for: a transient, a sweep, an admittance, an error estimate."""
