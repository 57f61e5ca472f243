"""The cases that come with the package, and opening any case."""
