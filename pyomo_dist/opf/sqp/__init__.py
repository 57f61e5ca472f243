"""Repairing an answer in the space of the devices, until it is an optimum of exact AC."""
