"""Bundled cases, one folder of CSV tables each. README.md credits their sources."""
