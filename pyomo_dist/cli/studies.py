"""The commands that run many solves."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import pyomo_dist as pdist

from .solving import working


def study(
    name: Annotated[str, Argument(metavar="NAME", help="See 'pyomo-dist list'.")],
    case: Annotated[
        str | None, Option("--case", metavar="CASE", help="Your feeder, in place of the paper's.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Use fewer samples and steps.")] = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write; by default ./NAME.")
    ] = None,
) -> None:
    """Run one of the papers' experiments, and write its tables and figures."""
    with working(f"running {name}"):
        report = pdist.study(name, case, quick=quick)
    print(report)
    report.save(out or name)
    print(f"\nwritten to {out or name}")
