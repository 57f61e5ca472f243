"""Optimal power flow, and the Pyomo models behind it."""

from dataclasses import replace
from typing import Any

from .errors import InputError
from .formulations.base import Formulation, Model
from .load_flow import power_flow as power_flow
from .modelling import radial_data
from .modelling.builder import build_model
from .modelling.from_options import make_problem
from .modelling.problem import Problem
from .modelling.registry import EXACT, require_support
from .network.network import Network
from .opf.check import keeping_warnings, with_warnings
from .opf.models import read_solved, solve_built
from .opf.solve import answer
from .opf.timer import Timer
from .options import (
    MANY_SOLVES,
    MODEL_OPTIONS,
    SOLVER_OPTIONS,
    ObjectiveLike,
    Options,
    documenting_options,
    read_options,
)
from .results.result import Result
from .tables.profiles import ProfilesLike


def build(
    net: Network,
    formulation: str | Formulation = "ac-d-e",
    objective: ObjectiveLike = "import",
    **options: Any,
) -> Model:
    """The OPF as a plain Pyomo model, to read or extend and then pass to `solve`.

    The options are those of `solve`, but for the solver's and those that take several solves.
    Powers in the model are in MW and Mvar, and voltages in per unit.
    """
    given = read_options(options | {"objective": objective}, MODEL_OPTIONS)
    problem = make_problem(net, formulation, given, as_it_is=True)
    if "switches" in problem.controls:
        raise InputError(
            "no one model holds every state of the switches; use solve(net, extend=...)"
        )
    model = build_model(problem)
    model.context.handed_out = True
    return model


def model_data(
    net: Network, formulation: str | Formulation = "ac-d-e", *, profiles: ProfilesLike | None = None
) -> dict[Any, Any]:
    """The per-unit data for `create_instance` of a formulation's AbstractModel."""
    problem = make_problem(net, formulation, Options(None, profiles=profiles))
    require_support(problem.formulation, problem.circuit)
    return radial_data.model_data(problem)


@documenting_options
def solve(
    net: Network | Model,
    formulation: str | Formulation = "ac-d-e",
    objective: ObjectiveLike = "import",
    **options: Any,
) -> Result:
    """The optimal power flow, with its dispatch checked in exact AC.

    Args:
        net: a Network, or a model from `build`, which already holds its options.
        formulation: a name from `pyomo-dist list`; by default the exact 'ac-d-e'.
        {options}

    Raises:
        Infeasible: no dispatch meets the limits. Its `limits` table says which would have to give,
            and `nearest` is the answer that `soft_limits` would return.
        NotConverged: the solver stopped without an answer.
    """
    given = read_options(options | {"objective": objective})
    if isinstance(getattr(net, "problem", None), Problem):
        return _solve_model(net, _for_built_model(net, formulation, given))
    return solve_network(net, formulation, given, explains=True)


@keeping_warnings
def _solve_model(model: Model, given: Options) -> Result:
    return with_warnings(solve_built(model, given, Timer()))


@keeping_warnings
def solve_network(
    net: Network, formulation: str | Formulation, given: Options, explains: bool
) -> Result:
    """`solve`, for a network. It takes a second solve if it `explains` what old violations cost."""
    timer = Timer()
    with timer("build"):
        problem = make_problem(net, formulation, given)
    return with_warnings(answer(problem, timer, explains=explains))


@keeping_warnings
def result_of(model: Model) -> Result:
    """The checked Result of a model from `build` that any solver has solved.

    The model may be a block of a larger one. The status is 'feasible', since the values alone do
    not show that they are the best.

    Raises:
        NoSolution: the model's values do not satisfy it.
    """
    if not isinstance(getattr(model, "problem", None), Problem):
        raise InputError("result_of needs a model from build(), or a block that is one")
    return with_warnings(read_solved(model, Timer()))


def _for_built_model(model: Model, formulation: str | Formulation, given: Options) -> Options:
    """The model's own options, with those that are about solving it."""
    allowed = (*SOLVER_OPTIONS, "soft_limits", "tie_break")
    changed = given.changed()
    for name in ["formulation"] * (formulation != EXACT) + changed:
        if name not in allowed:
            remedy = "use solve(net, extend=...)" if name in MANY_SOLVES else "give it to build()"
            raise InputError(f"a model that is already built cannot take {name}; {remedy}")
    return replace(model.problem.options, **{name: getattr(given, name) for name in changed})
