"""What a study hands back."""

import io
import os
from base64 import b64encode
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..plots.style import new_figure
from ..results.files import results_folder, versions
from ..tables.sheets import write_csv

MOST_ROWS_SHOWN = 48


@dataclass
class Report:
    """A study's tables and figures by name. A table's `attrs['title']` says what it holds."""

    title: str
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, name: str, title: str, rows: object) -> pd.DataFrame:
        """Add a table from anything that makes a DataFrame. Columns with no values are left out."""
        table = self.tables[name] = pd.DataFrame(rows).dropna(axis=1, how="all")
        table.attrs["title"] = title
        return table

    def panels(self, name: str, columns: int = 1, rows: int = 1, **sharing: Any) -> Any:
        """Add a figure, and return its axes as a flat array."""
        figure = self.figures[name] = new_figure(
            7.5 if columns == 1 else 1.5 + 3.3 * columns, 1 + 2.7 * rows
        )
        return figure.subplots(rows, columns, squeeze=False, **sharing).ravel()

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write each table as a CSV file, each figure as a PNG file, and summary.json."""
        summary = {
            "study": self.title,
            "tables": {name: table.attrs["title"] for name, table in self.tables.items()},
            "figures": list(self.figures),
            "notes": self.notes,
            "versions": versions(),
        }
        with results_folder(Path(folder), summary) as scratch:
            for name, table in self.tables.items():
                write_csv(table, scratch / f"{name}.csv")
            for name, figure in self.figures.items():
                figure.savefig(scratch / f"{name}.png")

    def __str__(self) -> str:
        parts = [self.title]
        for name, table in self.tables.items():
            text = table.to_string(index=False, na_rep="-", float_format="{:.7g}".format)
            too_long = f"({len(table)} rows, in {name}.csv)"
            parts.append(
                f"{table.attrs['title']}\n{text if len(table) <= MOST_ROWS_SHOWN else too_long}"
            )
        return "\n\n".join(parts + self.notes)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        parts = [f"<h4>{escape(self.title)}</h4>"]
        for table in self.tables.values():
            html = table.to_html(index=False, na_rep="-", max_rows=12, float_format="{:.6g}".format)
            parts.append(f"<p>{escape(table.attrs['title'])}</p>{html}")
        for name, figure in self.figures.items():
            figure.savefig(image := io.BytesIO(), dpi=80)
            data = b64encode(image.getvalue()).decode()
            parts.append(f'<img alt="{escape(name)}" src="data:image/png;base64,{data}">')
        return "".join(parts + [f"<p>{escape(note)}</p>" for note in self.notes])
