"""What the self-checks of the Pyomo exercises share. They behave as those in checks.py do.

A check looks at what a model does, mostly by solving it, so any correct way to write it passes.
"""

import pyomo.environ as pyo
from answers import NotYet, require
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError


def component(model, name, kind):
    """The model's component of this name, if it has one of the right kind."""
    if not hasattr(model, name):
        raise NotYet(f"The model has no component named {name}. Assign it to the model.")
    return require(name, getattr(model, name), kind, f"a pyo.{kind.__name__}")


def require_continuous(variable):
    """Refuse a variable that takes only whole numbers, or that is fixed."""
    for one in variable.values():
        if not one.is_continuous():
            raise NotYet(f"{variable.name} should take any real value, not only whole numbers.")
        if one.fixed:
            raise NotYet(f"{variable.name} is fixed. Leave it for the solver to find.")


def solves(model):
    """Whether HiGHS finds an optimum, which is then in the model's variables."""
    try:
        return pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(model))
    except NoFeasibleSolutionError:
        return False
