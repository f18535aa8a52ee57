"""The spectral-force schemes, which march f on a grid in x and k."""
