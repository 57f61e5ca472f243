"""Opening a case by its name or path."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from .. import data
from ..errors import InputError, unknown
from ..network.network import Network
from ..readers.case_folder import read_about, read_folder, read_workbook
from ..readers.contents import Contents
from ..readers.formats import read_file
from ..readers.pandapower.reader import read_pandapower
from ..tables.sheets import OTHER_WORKBOOKS, WORKBOOKS
from .variants import VARIANTS


def _folders() -> dict[str, Path]:
    return {file.parent.name: file.parent for file in Path(data.__path__[0]).glob("*/case.csv")}


def cases() -> dict[str, str]:
    """The bundled cases, each with a line that describes it."""
    stored = {
        name: read_about(path / "case.csv")["description"] for name, path in _folders().items()
    }
    derived = {name: variant.description for name, variant in VARIANTS.items()}
    return dict(sorted((stored | derived).items(), key=lambda item: _natural(item[0])))


def _natural(name: str) -> tuple[str, int, str]:
    letters = name.rstrip("-pv").rstrip("0123456789")
    return letters, int("".join(filter(str.isdigit, name)) or 0), name


@cache
def _bundled(name: str) -> Network:
    if name not in VARIANTS:
        return Network._from_contents(replace(read_folder(_folders()[name]), read={}))
    variant = VARIANTS[name]
    net = variant.derive(_bundled(variant.base))
    net.name, net.description = name, variant.description
    return net


def load(case: str | os.PathLike[str] | Mapping[str, Any]) -> Network:
    """Open a bundled case by name, a folder of CSV tables, a workbook, or another tool's network.

    That is a file of OpenDSS, MATPOWER, pandapower or PowerModelsDistribution, or a live pandapower
    network. A bundled name wins over a folder of the same name; write './ieee13' for the folder.
    """
    if isinstance(case, Mapping) and "ext_grid" in case:
        return _imported(read_pandapower(case, "pandapower", "network"))
    if not isinstance(case, str | os.PathLike):
        raise InputError(f"a case is a name or a path, not {type(case).__name__}")
    names = [*_folders(), *VARIANTS]
    if isinstance(case, str) and case.lower() in names:
        return _bundled(case.lower()).copy()
    path = Path(case).expanduser()
    if not os.path.exists(path) or not os.fspath(case):
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"{path}: no such file or folder")
        raise InputError(unknown("case", os.fspath(case), sorted(names)))
    if path.is_dir():
        return Network._from_contents(read_folder(path))
    if path.suffix.lower() in WORKBOOKS + OTHER_WORKBOOKS:
        return Network._from_contents(read_workbook(path))
    return _imported(read_file(path))


def _imported(contents: Contents) -> Network:
    """The network of an import, whose faults are in tables that the user has not seen."""
    try:
        return Network._from_contents(contents)
    except InputError as problem:
        raise type(problem)(f"{contents.description}: {problem}") from None
