"""Telling the formats of network files apart by their content."""

import re
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError
from ..tables.text import open_text, read_json
from .bmopf.reader import is_bmopf, read_bmopf
from .contents import Contents
from .matpower.reader import read_matpower
from .opendss.reader import read_opendss
from .pandapower.reader import read_pandapower
from .pmd.reader import read_pmd

SNIFFED = 2**16  # characters
MATLAB = re.compile(r"^[^\S\n]*(function\b.*=|mpc\.\w+\s*=)", re.MULTILINE)
CASES = (
    "name a folder of CSV tables, a workbook, or a file of OpenDSS, MATPOWER, pandapower, "
    "PowerModelsDistribution or BMOPF"
)


def read_file(path: Path) -> Contents:
    """The contents of a file that another tool wrote."""
    with open_text(path) as file:
        start = file.read(SNIFFED)
    suffix = path.suffix.lower()
    if start.lstrip().startswith("{") or suffix == ".json":
        return _read_json(path)
    if MATLAB.search(start) or suffix == ".m":
        return read_matpower(path)
    if suffix in (".p", ".pkl", ".pickle"):
        raise InputError(f"{path} is a pickle, which could run code; save it with to_json")
    if suffix in (".csv", ".zip", ".mat"):
        raise InputError(f"{path} is not a case; {CASES}")
    return read_opendss(path)


def _read_json(path: Path) -> Contents:
    data = read_json(path)
    if isinstance(data, Mapping):
        if is_bmopf(data):
            return read_bmopf(data, path.name, path.stem)
        if "data_model" in data or "voltage_source" in data:
            return read_pmd(data, path.name, path.stem)
        if data.get("_class") == "pandapowerNet":
            return read_pandapower(data.get("_object"), path.name, path.stem)
        if "ext_grid" in data:
            return read_pandapower(data, path.name, path.stem)
    raise InputError(f"{path} is not a case; {CASES}")
