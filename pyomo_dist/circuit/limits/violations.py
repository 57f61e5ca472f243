"""The table of the limits that are broken."""

from typing import NamedTuple

import pandas as pd


class Violation(NamedTuple):
    """A row of it, less the step."""

    limit: str
    element: str
    phase: str
    value: float
    bound: float
    excess: float
    unit: str


COLUMNS = ["step", *Violation._fields]


def describe(broken: pd.DataFrame, most: int = 5) -> list[str]:
    """The worst broken limits, a line each."""
    lines = []
    for row in broken.head(most).itertuples():
        place = f"{row.limit} at {row.element}" + f", phase {row.phase}" * bool(row.phase)
        place += f", step {row.step}" if "step" in broken and row.step >= 0 else ""
        value = f"{row.value:.5g} {row.unit}".strip()
        lines.append(f"{place}: {value} against {row.bound:.5g}, off by {row.excess:.2g}")
    return lines + [f"and {len(broken) - most} more"] * (len(broken) > most)
