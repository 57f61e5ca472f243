"""Reading pandapower networks, from JSON or from a live object, without importing pandapower."""
