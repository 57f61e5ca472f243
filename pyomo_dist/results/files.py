"""The folder of a result, a comparison or a study's report."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError
from ..tables.folders import Claim, replaceable, replacing
from ..tables.text import read_json, write_json

FORMAT_VERSION = 1
PACKAGES = ("pyomo", "highspy", "casadi", "dss-python", "numpy", "scipy", "pandas")
REPORT = "report.html"
DETAILS = "details"  # the folder with the case, and the tables that only plots and load_result need
COLUMNS = {  # the first ones of each table, after `formulation` and `step`
    "voltages": "bus,phase,vm_pu,va_deg",
    "flows": "kind,name,end,bus,phase,p_kw,q_kvar,i_a",
    "dispatch": "name,phase,p_kw,q_kvar",
    "totals": "hour,duration_h,import_kw,import_kvar,generation_kw,load_kw,losses_kw",
    "prices": "bus,phase,per_kwh,per_kvarh",
    "storage": "name,p_kw,energy_kwh,soc",
    "controls": "name,control,setting",
    "shed": "name,p_kw",
    "switching": "name,action",
    "violations": "limit,element,phase,value,bound,excess,unit",
    "comparison": "status,objective,exact_objective,gap_pct,max_vm_error_pu,max_va_error_deg,"
    "max_flow_error_kva,violations,seconds",
}


@cache
def versions() -> dict[str, str]:
    """The versions of the packages that a result depends on."""
    return {"pyomo-dist": __version__} | {name: version(name) for name in PACKAGES}


def read_summary(folder: Path) -> dict[str, object] | None:
    """A folder's summary.json, if it is one of ours."""
    try:
        summary = read_json(folder / "summary.json")
        return summary if "pyomo-dist" in summary["versions"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def looks_ours(path: Path) -> bool:
    """Whether a file is named and headed as we write it, beside a summary of ours."""
    if path.suffix not in (".csv", ".png", ".json") or not (summary := read_summary(path.parent)):
        return False
    if "study" in summary:
        listed = {".csv": summary.get("tables"), ".png": summary.get("figures")}
        names = listed.get(path.suffix, ["summary"])
        return isinstance(names, list) and path.stem in names
    if path.suffix != ".csv":
        return path.name in ("summary.json", "comparison.png" * ("results" in summary))
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        header = file.readline(1000).removeprefix("formulation,").removeprefix("step,")
    return header.removesuffix("\n").removesuffix(",time") == COLUMNS.get(path.stem)


def require_results_folder(folder: Path, names: Collection[str] = ("summary.json",)) -> None:
    """Refuse a folder that is a case, or where files of these names would replace the user's."""
    folder = folder.expanduser()
    if folder.is_dir() and any(path.name.lower() == "sources.csv" for path in folder.iterdir()):
        raise InputError(f"{folder} is a case; write results to another folder")
    replaceable(folder, Claim(looks_ours), names)


@contextmanager
def results_folder(folder: Path, summary: dict[str, Any]) -> Iterator[Path]:
    """Yield a scratch folder, whose files then replace an earlier result's, with a summary."""
    require_results_folder(folder)
    with replacing(folder, Claim(looks_ours)) as scratch:
        yield scratch
        write_json(scratch / "summary.json", {"format_version": FORMAT_VERSION} | summary)
