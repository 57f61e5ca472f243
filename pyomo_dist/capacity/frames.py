"""The answers of these studies: DataFrames that also know their network."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from ..circuit.limits import describe
from ..errors import some
from ..network.network import Network
from ..plots import envelope, feeder_map
from ..plots.style import new_figure
from ..reports.contents import hosting_page
from ..reports.page import write_page
from ..results.files import REPORT, results_folder, versions
from ..tables.sheets import write_csv


class HostingMap(pd.DataFrame):
    """bus, phases, kw, limited_by, connection, neutral. `plots.feeder_map` draws it."""

    _metadata: ClassVar = ["network", "kind", "warnings"]
    network: Network
    kind: str
    warnings: list[str]

    @property
    def _constructor(self) -> type:
        return HostingMap

    def headline(self) -> str:
        """The range of the figures, and what limits them."""
        least = self.loc[self["kw"].idxmin()]
        kinds = self["limited_by"].str.partition(" at ")[0].value_counts()
        lines = [
            f"{self.network.name}: {self.kind} that each of {len(self)} buses hosts alone",
            f"from {least['kw']:.4g} kW, at {least['bus']}; median {self['kw'].median():.4g} kW",
            "limited by " + ", ".join(f"{kind} ({count})" for kind, count in kinds.items()),
        ]
        return "\n".join(lines)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write hosting.csv, the map as hosting.png, report.html and summary.json."""
        summary = _summary("hosting", self.network) | {"kind": self.kind, "warnings": self.warnings}
        with results_folder(Path(folder), summary) as scratch:
            write_csv(pd.DataFrame(self), scratch / "hosting.csv")
            figure = new_figure(7.5, 5.5)
            feeder_map(self, ax=figure.subplots())
            figure.savefig(scratch / "hosting.png")
            self.report(scratch / REPORT)

    def report(self, file: str | os.PathLike[str]) -> Path:
        """Write one HTML file that works offline, with a map that zooms. Returns its path."""
        return write_page(hosting_page(self), file)


@dataclass(frozen=True)
class EnvelopeCheck:
    """The corners of the envelopes that were solved in exact AC."""

    corners: int
    """How many, over all steps."""
    margin: float
    """The least room that any limit has, in per unit or as a share. Negative is broken."""
    nearest: pd.DataFrame = field(repr=False)
    """That limit, as one row of `violations`."""
    worst_corner: tuple[str, ...]
    """The units that are then at their export limits. The others are at their import limits."""
    violations: pd.DataFrame = field(repr=False)
    """Each limit that some corner breaks, worst first."""

    @property
    def holds(self) -> bool:
        """Whether every corner that was tried has a solution that breaks no limit."""
        return self.violations.empty

    def __str__(self) -> str:
        corner = f"the worst is with {some(self.worst_corner, 3) or 'none'} exporting"
        if self.holds:
            nearest = describe(self.nearest)[0].partition(", off by")[0]
            lines = [f"no limit is broken, and the least margin is {self.margin:.2g}", nearest]
        else:
            lines = ["limits are broken:", *describe(self.violations)]
        return f"in exact AC, at {self.corners} corners: " + "\n  ".join([*lines, corner])


class Envelopes(pd.DataFrame):
    """name, export_kw, import_kw, with its `check`. `plots.envelope` draws one unit's."""

    _metadata: ClassVar = ["network", "check"]
    network: Network
    check: EnvelopeCheck

    @property
    def _constructor(self) -> type:
        return Envelopes

    def headline(self) -> str:
        """The range of the limits, and the check."""
        ranges = (
            f"{side} from {self[f'{side}_kw'].min():.4g} to {self[f'{side}_kw'].max():.4g} kW"
            for side in ("export", "import")
        )
        title = f"{self.network.name}: envelopes for {self['name'].nunique()} units"
        return "\n".join([title, ", ".join(ranges), str(self.check)])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write envelopes.csv, violations.csv, a plot of the first unit's, and summary.json."""
        check = {
            name: getattr(self.check, name)
            for name in ("holds", "corners", "margin", "worst_corner")
        }
        with results_folder(
            Path(folder), _summary("envelopes", self.network) | {"check": check}
        ) as scratch:
            write_csv(pd.DataFrame(self), scratch / "envelopes.csv")
            write_csv(self.check.violations, scratch / "violations.csv")
            figure = new_figure()
            envelope(self, ax=figure.subplots())
            figure.savefig(scratch / "envelopes.png")


def _summary(study: str, net: Network) -> dict[str, Any]:
    return {
        "study": study,
        "case": net.name,
        "tables": [study],
        "figures": [study],
        "versions": versions(),
    }
