"""Optimisation problems: a formulation plus devices, limits and an objective."""
