"""The commands that work on one case."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pyomo_dist as pdist

from ..errors import NotConverged
from . import options as o


@contextmanager
def working(message: str) -> Iterator[None]:
    """Show that work goes on, if someone is watching."""
    from rich.console import Console

    console = Console(stderr=True)
    if console.is_terminal:
        with console.status(message):
            yield
    else:
        yield


def _open(case: str, out: Path | None = None) -> Any:
    """The network. A folder that cannot take results is refused first."""
    from ..results.result import FILES
    from ..tables.folders import require_replaceable

    if out:
        require_replaceable(out, FILES)
    with working("reading the case"):
        return pdist.load(case)


def _report(result: Any, out: Path | None) -> None:
    if isinstance(result, pdist.Result) and not result.check.converged:
        raise NotConverged(f"{result.formulation} gave an answer, but {result.check}")
    print(result)
    if out:
        result.save(out)
        print(f"written to {out}")


def compare(
    case: o.Case,
    formulations: Annotated[
        str | None, Option(metavar="A,B", help="By default lp-d-e, lindist3flow and phasor.")
    ] = None,
    objective: o.Objective = "import",
    v_min: o.VMin = None,
    v_max: o.VMax = None,
    ratings: o.Ratings = True,
    unbalance_max_pct: o.Unbalance = None,
    controls: o.Controls = "",
    profiles: o.Profiles = None,
    as_published: o.AsPublished = False,
    refine: o.Refine = False,
    out: o.Out = None,
) -> None:
    """Solve an OPF exactly and in other formulations, side by side."""
    net = _open(case, out)
    with working("solving"):
        comparison = pdist.compare(
            net,
            formulations,
            objective=objective,
            v_min=v_min,
            v_max=v_max,
            ratings=ratings,
            unbalance_max_pct=unbalance_max_pct,
            controls=controls,
            profiles=profiles,
            as_published=as_published,
            refine=refine,
        )
    _report(comparison, out)


def pf(
    case: o.Case,
    formulation: o.FormulationName = "ac-d-e",
    solver: o.SolverName = None,
    profiles: o.Profiles = None,
    as_published: o.AsPublished = False,
    opendss_load_band: Annotated[
        bool, Option("--opendss-load-band", help="Change loads' law outside vminpu..vmaxpu.")
    ] = False,
    out: o.Out = None,
) -> None:
    """Solve a power flow, with every device at its set point."""
    net = _open(case, out)
    with working("solving"):
        result = pdist.power_flow(
            net,
            formulation,
            profiles=profiles,
            solver=solver,
            as_published=as_published,
            opendss_load_band=opendss_load_band,
        )
    _report(result, out)


def opf(
    case: o.Case,
    formulation: o.FormulationName = "ac-d-e",
    objective: o.Objective = "import",
    v_min: o.VMin = None,
    v_max: o.VMax = None,
    ratings: o.Ratings = True,
    unbalance_max_pct: o.Unbalance = None,
    controls: o.Controls = "",
    profiles: o.Profiles = None,
    as_published: o.AsPublished = False,
    refine: o.Refine = False,
    solver: o.SolverName = None,
    out: o.Out = None,
) -> None:
    """Solve an optimal power flow, and check its dispatch in exact AC."""
    net = _open(case, out)
    with working("solving"):
        result = pdist.solve(
            net,
            formulation,
            objective,
            v_min=v_min,
            v_max=v_max,
            ratings=ratings,
            unbalance_max_pct=unbalance_max_pct,
            controls=controls,
            profiles=profiles,
            as_published=as_published,
            refine=refine,
            solver=solver,
        )
    _report(result, out)


def convert(
    case: o.Case,
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A new folder, or an earlier case.")],
) -> None:
    """Write a case as a folder of CSV tables that you can edit."""
    net = _open(case)
    net.save(folder)
    print(f"{repr(net)[9:-1]}\nwritten to {folder}")
    counts = net.import_report["treatment"].value_counts(sort=False)
    if len(counts):
        print(
            "import_report.csv: " + ", ".join(f"{count} {what}" for what, count in counts.items())
        )
