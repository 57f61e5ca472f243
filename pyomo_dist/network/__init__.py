"""The Network, and the transforms that make one network from another."""
