"""The commands that ask what more a feeder can take."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import pyomo_dist as pdist

from ..options import STUDY_OPTIONS
from ..progress import showing
from . import options as o

SHOWN_ROWS = 12


def _run(case: str, out: Path | None, name: str, work: Callable[[Any], Any], by: str) -> None:
    from ..results.files import require_results_folder

    if out:
        require_results_folder(out, ["summary.json", f"{name}.csv", f"{name}.png"])
    with showing("reading the case"):
        net = pdist.load(case)
    with showing("searching"):
        table = work(net)
    lowest = table.sort_values(by, kind="stable").head(SHOWN_ROWS)
    more = f"\nand {len(table) - SHOWN_ROWS} more, which --out writes" * (len(table) > SHOWN_ROWS)
    print(
        f"{table.headline()}\n\n{lowest.to_string(index=False, float_format='{:.5g}'.format)}{more}"
    )
    if out:
        table.save(out)
        print(f"written to {out}")


@o.with_flags(STUDY_OPTIONS)
def hosting(
    case: o.Case,
    kind: Annotated[
        str, Option("--kind", metavar="KIND", help="generation or load.")
    ] = "generation",
    buses: Annotated[str | None, Option(metavar="A,B", help="By default, all.")] = None,
    power_factor: Annotated[
        float | None, Option(metavar="PF", help="Negative if its kvar oppose its kW.")
    ] = None,
    volt_var: Annotated[
        str | None, Option(metavar="CURVE", help="Such as '0.95 0.4 | 1.05 -0.4'.")
    ] = None,
    max_step_pu: Annotated[
        float | None, Option(metavar="PU", help="The most that any voltage may change.")
    ] = None,
    threads: Annotated[int | None, Option(metavar="N", help="By default, one a processor.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    out: o.Out = None,
    **flags: Any,
) -> None:
    """Find the most generation or load that each bus can take, and what stops more."""
    unit: dict[str, Any] = {
        "power_factor": power_factor,
        "volt_var": volt_var,
        "max_step_pu": max_step_pu,
    }
    options: dict[str, Any] = (
        o.given(flags) | unit | {"buses": buses, "threads": threads, "scheduler": scheduler}
    )
    _run(case, out, "hosting", lambda net: pdist.hosting_capacity(net, kind, **options), "kw")


@o.with_flags(STUDY_OPTIONS)
def envelopes(
    case: o.Case,
    fairness: Annotated[
        str, Option(metavar="NAME", help="equal, proportional or total.")
    ] = "equal",
    robust: Annotated[
        bool, Option(help="Hold whatever each unit does, and not only all at once.")
    ] = True,
    out: o.Out = None,
    **flags: Any,
) -> None:
    """Find the export and import that can be promised to each unit."""
    options = o.given(flags) | {"robust": robust}
    _run(case, out, "envelopes", lambda net: pdist.envelopes(net, fairness, **options), "export_kw")
