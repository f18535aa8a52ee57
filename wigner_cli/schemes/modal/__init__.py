"""The Liouville equation, marched in the device's own states."""
