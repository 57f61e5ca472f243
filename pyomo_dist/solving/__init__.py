"""Solving a built problem, reading it back, and what follows when that fails."""
