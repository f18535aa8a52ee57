"""The model: each term of the equation, apart from any discretisation of phase space."""
