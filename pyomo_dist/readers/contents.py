"""What a reader hands over."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..tables.extras import Extras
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
    extras: dict[str, Extras] = field(default_factory=dict)  # the user's own columns, by table
    read: dict[Path, dict[str, str]] = field(default_factory=dict)  # its folder's files' digests
