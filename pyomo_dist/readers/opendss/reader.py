"""Running the OpenDSS engine in a separate process, so that it can neither hang nor crash ours."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from ... import errors
from ...errors import InputError, warn
from ...tables.settings import number_setting
from ...tables.table import as_table
from ..contents import Contents

TIMEOUT_VARIABLE = "PYOMO_DIST_DSS_TIMEOUT"
TIMEOUT_SECONDS = 120.0
NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)  # else Windows may open a console
# Not multiprocessing, which would import the user's script again.
START = f"import sys; sys.path[:] = sys.argv[2:]; from {__package__}.worker import main; main()"


def read_opendss(master: Path) -> Contents:
    """The contents of the circuit that a master file describes."""
    timeout = number_setting(TIMEOUT_VARIABLE, TIMEOUT_SECONDS)
    with tempfile.TemporaryDirectory(prefix="pyomo-dist-", ignore_cleanup_errors=True) as scratch:
        paths = [os.path.abspath(path) for path in (str(master), *sys.path)]
        try:
            done = subprocess.run(
                [sys.executable, "-P", "-c", START, *paths],
                cwd=scratch,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=timeout,
                creationflags=NO_WINDOW,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"{_place(scratch, master)}: the OpenDSS engine did not finish in {timeout:g} s; "
                f"if the circuit is just very large, raise {TIMEOUT_VARIABLE}"
            ) from None
        if not (answer := Path(scratch, "answer.json")).exists():
            last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            cause = last or f"exit status {done.returncode}"
            raise InputError(f"{_place(scratch, master)}: the OpenDSS engine crashed ({cause})")
        found = json.loads(answer.read_bytes())
    if "error" in found:
        raise getattr(errors, found["error"])(found["message"])
    for message in found["warnings"]:
        warn(message)
    return Contents(
        name=found["name"],
        tables={kind: as_table(kind, rows) for kind, rows in found["tables"].items()},
        description=f"Imported from {master.name}",
        profiles=found["profiles"],
        report=[tuple(row) for row in found["report"]],
    )


def _place(scratch: str, master: Path) -> str:
    """The line that the worker was on."""
    note = Path(scratch, "place")
    text = note.read_bytes().partition(b"\0")[0] if note.exists() else b""
    return text.decode(errors="replace") or master.name
