"""The process that holds the engine. It works in a scratch folder, and leaves its answer there."""

import json
import mmap
import sys
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..notes import Notes
from .engine import Engine
from .importer import import_circuit
from .script import Script

PLACE_BYTES = 512


def main() -> None:
    """Import the master file that the command line names."""
    scratch = Path.cwd()  # which the engine may leave
    (scratch / "place").write_bytes(bytes(PLACE_BYTES))
    with open(scratch / "place", "r+b") as file, mmap.mmap(file.fileno(), 0) as shared:

        def mark(place: str) -> None:  # outlives a crash
            shared[:] = place.encode(errors="replace")[:PLACE_BYTES].ljust(PLACE_BYTES, b"\0")

        notes, master = Notes(), Path(sys.argv[1])
        answer: dict[str, Any]
        try:
            engine = Engine()
            script = Script(engine, notes, mark)
            script.run(master)
            mark(master.name)
            answer = import_circuit(engine, script, notes)
            answer |= {"report": notes.rows(), "warnings": notes.warnings}
        except InputError as problem:
            answer = {"error": type(problem).__name__, "message": str(problem)}
    (scratch / "answer.part").write_text(json.dumps(answer), encoding="ascii")
    (scratch / "answer.part").replace(scratch / "answer.json")
