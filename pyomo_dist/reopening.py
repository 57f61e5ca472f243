"""Opening a saved result or comparison again."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from .comparison import Comparison
from .errors import InputError, NoSolution
from .results.files import FORMAT_VERSION, read_summary
from .results.result import Result
from .results.stored import Files, StoredResult, read_files
from .tables.folders import require_whole
from .tables.text import read_json


def load_result(folder: str | os.PathLike[str]) -> Result | Comparison:
    """The Result or the Comparison that `save` or `--out` wrote to a folder."""
    path = Path(folder).expanduser()
    if not path.is_dir():
        raise InputError(f"{path}: no such folder")
    require_whole(path)
    if (summary := read_summary(path)) is None:
        if (path / "summary.json").exists():
            read_json(path / "summary.json")  # which names the fault, if it is damaged
        is_batch = (path / "study.json").exists()
        hint = "; it is a batch study, so read its tables with pandas.read_parquet" * is_batch
        raise InputError(f"{path} has no summary.json of a result{hint}")
    if (version := summary.get("format_version")) != FORMAT_VERSION:
        raise InputError(f"{path} is in format {version}; upgrade pyomo-dist")
    if "study" in summary:
        raise InputError(f"{path} holds a study; read its tables with pandas.read_csv")
    try:
        opening = _comparison if "results" in summary else StoredResult
        found = opening(path, summary, read_files(path))
        with suppress(InputError):  # a table that is absent is named when it is asked for
            str(found)  # which uses every figure of the summary
    except InputError:
        raise
    except KeyError as missing:
        raise InputError(f"{path} is damaged: it lacks {missing}") from None
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as problem:
        raise InputError(f"{path} is damaged: a value is of the wrong kind ({problem})") from None
    return found


def _comparison(folder: Path, summary: dict[str, Any], files: Files) -> Comparison:
    table = files.pop("comparison").set_index("formulation")
    results: dict[str, Result] = {}
    for name, own in summary["results"].items():
        parts = {file: rows[rows["formulation"] == name] for file, rows in files.items()}
        tables = {
            file: rows.drop(columns="formulation").reset_index(drop=True)
            for file, rows in parts.items()
            if len(rows) or files[file].empty
        }
        results[name] = StoredResult(folder, own, tables)
    failures: dict[str, Exception] = {k: NoSolution(x) for k, x in summary["failures"].items()}
    comparison = Comparison(results, failures, table["seconds"].to_dict())
    comparison.table, comparison._largest_causes = table, summary.get("causes", [])
    return comparison
