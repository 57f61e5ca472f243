"""The power flow, in any formulation."""

from .errors import InputError
from .formulations.base import Formulation
from .modelling.from_options import make_problem
from .modelling.registry import EXACT, find
from .network.network import Network
from .opf.check import keeping_warnings, with_warnings
from .opf.numerical import numerical_power_flow, warn_of_load_band, warn_of_spent_storage
from .opf.timer import Timer
from .options import Options
from .progress import showing
from .results.result import Result
from .tables.profiles import ProfilesLike


@keeping_warnings
def power_flow(
    net: Network,
    formulation: str | Formulation = "ac-d-e",
    *,
    profiles: ProfilesLike | None = None,
    solver: object = None,
    as_published: bool = False,
    opendss_load_band: bool = False,
    local_controls: bool = False,
) -> Result:
    """The power flow, or load flow, with every device at its set point.

    Limits are reported, not enforced. With profiles it is a quasi-static time series (QSTS).

    Args:
        formulation: 'ac-d-e' is exact, and is solved numerically unless a solver is named.
        profiles: a DataFrame or a file of factors over time, for one power flow a step.
        solver: as for `solve`.
        as_published: keep a paper's own form where the default corrects it.
        opendss_load_band: change a load's law outside vminpu..vmaxpu, as OpenDSS does.
        local_controls: let regulators and capacitors act by their own controls, at each step.

    Raises:
        NotConverged: there is no solution, as when the loads are beyond voltage collapse.
    """
    timer = Timer()
    options = Options(
        None,
        profiles=profiles,
        solver=solver,
        as_published=as_published,
        local_controls=local_controls,
    )
    with timer("build"):
        problem = make_problem(net, formulation, options)
    if solver is None and problem.formulation.model is find(EXACT).model:
        with showing():
            result = numerical_power_flow(problem, opendss_load_band, timer)
    elif opendss_load_band:
        raise InputError("only the numerical ac-d-e power flow can follow OpenDSS's load band")
    else:
        from .opf.solve import answer  # which loads the solvers

        result = answer(problem, timer)
    if not opendss_load_band:
        warn_of_load_band(result)
    warn_of_spent_storage(result)
    return with_warnings(result)
