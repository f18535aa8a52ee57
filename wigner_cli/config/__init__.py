"""From a TOML file to a validated config, and from that to the model."""
