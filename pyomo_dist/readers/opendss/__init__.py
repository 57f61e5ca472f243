"""OpenDSS circuits, read by the OpenDSS engine in a process of its own."""
