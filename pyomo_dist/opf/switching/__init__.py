"""Choosing the state of the switches: reconfiguration and restoration."""
