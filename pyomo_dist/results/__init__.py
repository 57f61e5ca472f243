"""Answers as tables, each with its check against exact AC."""
