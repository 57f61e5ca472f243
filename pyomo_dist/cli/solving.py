"""The commands that work on one case."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import pyomo_dist as pdist

from ..errors import Infeasible, InputError, NotConverged, unknown
from ..progress import showing
from . import options as o


def _run(case: str, out: Path | None, work: Callable[[Any], Any]) -> None:
    """Read a case, work on it, and report. A folder that cannot take results is refused first."""
    from ..results.files import require_results_folder

    if out:
        require_results_folder(
            out, ["summary.json", "voltages.csv", "flows.csv", "dispatch.csv", "report.html"]
        )
    with showing("reading the case"):
        net = pdist.load(case)
    try:
        with showing("solving"):
            result = work(net)
    except Infeasible as error:
        if error.nearest is not None:
            print(f"The nearest answer:\n{error.nearest}\n", flush=True)
        raise
    if isinstance(result, pdist.Result) and not result.check.converged:
        raise NotConverged(f"{result.formulation} gave an answer, but {result.check}")
    print(result)
    if out:
        result._save(out, with_report=True)
        print(f"written to {out}")


@o.with_flags()
def compare(
    case: o.Case,
    formulations: Annotated[
        str | None, Option(metavar="A,B", help="By default lp-d-e, lindist3flow and phasor.")
    ] = None,
    out: o.Out = None,
    **flags: Any,
) -> None:
    """Solve an OPF exactly and in other formulations, side by side."""
    _run(case, out, lambda net: pdist.compare(net, formulations, **o.given(flags)))


@o.with_flags(["profiles", "local_controls", "as_published", "solver"])
def pf(
    case: o.Case,
    formulation: o.FormulationName = "ac-d-e",
    opendss_load_band: Annotated[
        bool, Option("--opendss-load-band", help="Change loads' law outside vminpu..vmaxpu.")
    ] = False,
    out: o.Out = None,
    **flags: Any,
) -> None:
    """Solve a power flow, with every device at its set point."""
    options = o.given(flags) | {"opendss_load_band": opendss_load_band}
    _run(case, out, lambda net: pdist.power_flow(net, formulation, **options))


@o.with_flags()
def opf(
    case: o.Case, formulation: o.FormulationName = "ac-d-e", out: o.Out = None, **flags: Any
) -> None:
    """Solve an optimal power flow, and check its dispatch in exact AC."""
    _run(case, out, lambda net: pdist.solve(net, formulation, **o.given(flags)))


def estimate(
    case: o.Case,
    measurements: Annotated[
        Path, Argument(metavar="MEASUREMENTS", help="A table of readings and their deviations.")
    ],
    formulation: o.FormulationName = "ac-d-e",
    out: o.Out = None,
) -> None:
    """Estimate the state from measurements, by weighted least squares."""
    _run(case, out, lambda net: pdist.estimate(net, measurements, formulation))


def convert(
    case: o.Case,
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A new folder, or an earlier case.")],
    to: Annotated[str, Option(metavar="FORMAT", help="csv or opendss.")] = "csv",
) -> None:
    """Write a case as a folder of CSV tables that you can edit, or for OpenDSS."""
    if to.lower() not in ("csv", "opendss"):
        raise InputError(unknown("format", to, ("csv", "opendss")))
    with showing("reading the case"):
        net = pdist.load(case)
    if to.lower() == "opendss":
        print(f"{repr(net)[9:-1]}\nwritten to {net.to_opendss(folder)}")
        return
    net.save(folder)
    print(f"{repr(net)[9:-1]}\nwritten to {folder}")
    counts = net.import_report["treatment"].value_counts(sort=False)
    if len(counts):
        print(
            "import_report.csv: " + ", ".join(f"{count} {what}" for what, count in counts.items())
        )
