"""What the self-checks of the Pyomo exercises share. They behave as those in checks.py do.

A check looks at what a model does, mostly by solving it, so any correct way to write it passes.
"""

import pyomo.environ as pyo
from checks import NotYet
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError


def require(what, answer, kind, wanted):
    """The answer, if it has been attempted and is of the right kind."""
    if answer is ...:
        raise NotYet(f"{what}: replace the ... with your own code.")
    if answer is None:
        raise NotYet(f"{what} is None. Is a return missing?")
    if not isinstance(answer, kind):
        raise NotYet(f"{what} should be {wanted}, but its type is {type(answer).__name__}.")
    return answer


def component(model, name, kind):
    """The model's component of this name, if it has one of the right kind."""
    if not hasattr(model, name):
        raise NotYet(f"The model has no component named {name}. Assign it to the model.")
    return require(name, getattr(model, name), kind, f"a pyo.{kind.__name__}")


def solves(model):
    """Whether HiGHS finds an optimum, which is then in the model's variables."""
    try:
        return pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(model))
    except NoFeasibleSolutionError:
        return False
