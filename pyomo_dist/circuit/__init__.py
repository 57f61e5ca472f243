"""The per-unit circuit: a network as nodes, links, shunts and legs."""
