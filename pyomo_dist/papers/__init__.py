"""The papers' experiments, each with its published figures beside the computed ones."""
