"""From a problem to a checked result: solving, explaining failure, and refining."""
