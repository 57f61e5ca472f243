"""What a reader hands over."""

from dataclasses import dataclass, field
from typing import Any

from ..tables.table import Table

REPORT_COLUMNS = ["element", "treatment", "detail"]


@dataclass
class Contents:
    """The unchecked tables of a case, and what was noticed while reading them."""

    name: str
    tables: dict[str, Table]
    description: str = ""
    profiles: Any = None
    report: list[tuple[str, str, str]] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
