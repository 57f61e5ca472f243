"""Power flow, optimal power flow, and the Pyomo models behind them."""

from collections.abc import Callable, Iterable
from inspect import signature
from typing import Any

from pyomo.common.gc_manager import PauseGC

from .backends.choice import Solver
from .errors import InputError, unknown
from .formulations.base import Formulation, Model
from .modelling.builder import build_model
from .modelling.from_options import pose
from .modelling.registry import EXACT, find
from .network.network import Network
from .results.result import Result
from .solving.checking import checked
from .solving.numerical import numerical_power_flow, warn_of_load_band, warn_of_spent_storage
from .solving.optimiser import Optimiser, ratings_to_watch
from .solving.refinement import refine as refined
from .solving.stopwatch import Stopwatch

POSING = dict(list(signature(pose).parameters.items())[1:])


def power_flow(
    net: Network,
    formulation: str | Formulation = "ac-d-e",
    *,
    profiles: Any = None,
    solver: Solver = None,
    as_published: bool = False,
    opendss_load_band: bool = False,
) -> Result:
    """The power flow with every device at its set point. Limits are reported, not enforced.

    Args:
        formulation: 'ac-d-e' is exact, and is solved numerically unless a solver is named.
        profiles: a DataFrame or CSV file of factors over time, for one power flow a step.
        solver: 'ipopt', 'highs', or the path of an Ipopt executable.
        as_published: keep a paper's own form where the default corrects it.
        opendss_load_band: change a load's law outside vminpu..vmaxpu, as OpenDSS does.

    Raises:
        NotConverged: there is no solution, as when the loads are beyond voltage collapse.
    """
    watch = Stopwatch()
    with watch("build"):
        problem = pose(net, formulation, None, profiles=profiles, as_published=as_published)
    if solver is None and problem.formulation.model is find(EXACT).model:
        result = numerical_power_flow(problem, opendss_load_band, watch)
    elif opendss_load_band:
        raise InputError("only the numerical ac-d-e power flow can follow OpenDSS's load band")
    else:
        with PauseGC():
            with watch("build"):
                model = build_model(problem)
            result = checked(Optimiser(model, solver, watch).solve(), watch)
    if not opendss_load_band:
        warn_of_load_band(result)
    warn_of_spent_storage(result)
    return result


def build(net: Network, formulation: str | Formulation = "ac-d-e", **options: Any) -> Model:
    """The OPF as a plain Pyomo model, to read or extend and then pass to `solve`.

    The options are those of `solve`, but for `solver` and `refine`. Powers in the model are in MW
    and Mvar, and voltages in per unit.
    """
    for name in set(options) - set(POSING):
        raise InputError(unknown("option", name, POSING))
    return build_model(pose(net, formulation, **options))


def solve(
    net: Network | Model,
    formulation: str | Formulation = "ac-d-e",
    objective: Any = "import",
    *,
    v_min: float | None = None,
    v_max: float | None = None,
    ratings: bool = True,
    unbalance_max_pct: float | None = None,
    profiles: Any = None,
    controls: str | Iterable[str] | Result = (),
    extend: Callable[[Model], object] | None = None,
    as_published: bool = False,
    refine: bool = False,
    solver: Solver = None,
) -> Result:
    """The optimal power flow, with its dispatch checked in exact AC.

    Args:
        net: a Network, or a model from `build`, which already holds its options.
        formulation: a name from `pyomo-dist list`; by default the exact 'ac-d-e'.
        objective: a name ('import' by default), a sum such as 'losses + 10*curtailment', a dict of
            weights, or a function that takes the model and returns an expression to minimise.
        v_min, v_max: voltage limits in per unit, in place of the case's.
        ratings: whether to keep lines and transformers within their ratings.
        unbalance_max_pct: the most negative-sequence voltage, in percent of the positive.
        profiles: a DataFrame or CSV file of factors and prices over time, or 'case' for its own.
        controls: 'taps' or 'capacitors' to decide as well, or a Result whose settings to hold.
        extend: a function that adds your own constraints to the model before it is solved.
        as_published: keep a paper's own form where the default corrects it.
        refine: linearise again at the exact operating point until the dispatch holds there.
        solver: 'highs', 'ipopt', or the path of an Ipopt executable; by default whichever fits.

    Raises:
        Infeasible: no dispatch meets the limits; its `limits` table says which would have to give.
        NotConverged: the solver stopped without an answer.
    """
    options = {name: value for name, value in locals().items() if name in POSING}
    watch = Stopwatch()
    if hasattr(net, "problem"):
        given = [name for name, value in options.items() if not _is_default(name, value)]
        for name in given + ["refine"] * refine:
            remedy = "use solve(net, extend=...)" if name == "refine" else "give it to build()"
            raise InputError(f"a model that is already built cannot take {name}; {remedy}")
        return checked(Optimiser(net, solver, watch).solve(), watch)

    with PauseGC():  # a model is many small objects, and none is garbage until the end
        with watch("build"):
            problem = pose(net, **options)
            loaded = problem.operating_point if problem.limits.ratings else []
            model = build_model(problem, ratings_to_watch(problem, loaded))
        optimiser = Optimiser(model, solver, watch)
        if not refine:
            return checked(optimiser.solve(), watch)
    return refined(optimiser)


def _is_default(name: str, value: Any) -> bool:
    default = POSING[name].default
    return type(value) is type(default) and value == default
