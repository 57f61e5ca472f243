"""The one contract of the ways to solve a problem. `solve.py` says how they nest."""

from collections.abc import Callable

from ..modelling.problem import Problem
from ..results.solution import Solution

Strategy = Callable[[Problem], Solution]
