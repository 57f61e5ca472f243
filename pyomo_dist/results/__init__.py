"""Results, and their check against exact AC."""
