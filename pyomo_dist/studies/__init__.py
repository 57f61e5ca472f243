"""A second import path for `papers`."""
