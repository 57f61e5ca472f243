"""A second import path for `papers.catalogue`."""

from ..papers.catalogue import study

__all__ = ["study"]
