"""The default scheme: exact advection and exact acceleration in a Strang splitting."""
