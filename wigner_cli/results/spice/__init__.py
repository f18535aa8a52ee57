"""A diode as a SPICE subcircuit, from its steady points and its admittance."""
