"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Case = Annotated[
    str, Argument(metavar="CASE", help="A bundled name, a folder of CSV tables, or a .dss file.")
]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write the results to this folder.")]
FormulationName = Annotated[
    str, Option("--formulation", "-f", metavar="NAME", help="See 'pyomo-dist list'.")
]
Objective = Annotated[
    str, Option(metavar="NAME", help="A name, or a sum such as 'losses + 10*curtailment'.")
]
VMin = Annotated[
    float | None, Option(metavar="PU", help="The lowest voltage, in place of the case's.")
]
VMax = Annotated[
    float | None, Option(metavar="PU", help="The highest voltage, in place of the case's.")
]
Ratings = Annotated[bool, Option(help="Keep lines and transformers within their ratings.")]
Unbalance = Annotated[
    float | None, Option(metavar="PCT", help="The most negative-sequence voltage.")
]
Controls = Annotated[str, Option(metavar="LIST", help="Also decide 'taps', 'capacitors' or both.")]
Profiles = Annotated[
    str | None,
    Option(metavar="FILE", help="A CSV file of values over time, or 'case' for the case's own."),
]
SolverName = Annotated[
    str | None, Option(metavar="NAME", help="'ipopt', 'highs', or an Ipopt's path.")
]
AsPublished = Annotated[
    bool, Option("--as-published", help="Keep a paper's form where it is corrected.")
]
Refine = Annotated[
    bool, Option("--refine", help="Repair a linear answer until it holds in exact AC.")
]
