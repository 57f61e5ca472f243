"""Scenarios of loads, generation and source voltages: their values, and the ways to give them."""
