"""From a Problem to a checked answer. `solve.py` chooses the strategy."""
