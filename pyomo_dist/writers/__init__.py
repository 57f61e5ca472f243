"""Writing a network, or a plan for it, as an OpenDSS circuit."""
