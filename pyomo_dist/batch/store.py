"""The folder of a batch study's results. A file is there whole, or not at all."""

import io
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError, warn
from ..results.files import versions
from ..tables.folders import cannot_write, is_litter, move, require_folder
from ..tables.text import read_json
from .description import MANIFEST, Description

FORMAT_VERSION = 1
LOCK = ".running"


@contextmanager
def opened(folder: Path, study: Description) -> Iterator["Store"]:
    """The store, for this run alone. The system frees the lock however the run ends."""
    require_folder(folder)
    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"another run of a study is already writing to {folder}; let it end, or stop it"
        ) from None
    except NotImplementedError:
        warn(f"{folder} cannot be locked, so do not run this study twice at once")
    except OSError as problem:
        raise cannot_write(folder, problem) from None
    try:
        yield Store(folder, study)
    finally:
        with suppress(OSError):  # on Windows it is still open, and release deletes it
            (folder / LOCK).unlink()
        lock.release()


class Store:
    """A folder with a manifest, and a subfolder of Parquet files for each table."""

    def __init__(self, folder: Path, study: Description) -> None:
        self._folder, self._tables = folder, study.job.tables
        if (folder / MANIFEST).exists():
            self._require_same(study)
        elif not all(name.startswith(".") or is_litter(name) for name in os.listdir(folder)):
            raise InputError(f"{folder} is not empty and holds no batch study; name a new folder")
        else:
            manifest = {
                "format_version": FORMAT_VERSION,
                "fingerprint": study.fingerprint,
                "scenarios": study.plan.count,
                "chunk": study.chunk_size,
                "settings": study.settings,
                "versions": versions(),
            }
            self._write(folder / MANIFEST, json.dumps(manifest, indent=2, default=str).encode())
        for leftover in folder.glob(".writing-*"):
            leftover.unlink()
        for table in self._tables:
            (folder / table).mkdir(exist_ok=True)
        begun = next((folder / "summary").glob("*.parquet"), None)
        self._summary_columns: list[str] | None = None
        with suppress(OSError, pa.ArrowInvalid):
            self._summary_columns = pq.read_schema(begun).names if begun else None

    def _require_same(self, study: Description) -> None:
        try:
            manifest = read_json(self._folder / MANIFEST)
            version, fingerprint = manifest["format_version"], manifest["fingerprint"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self._folder / MANIFEST} is not a batch study's manifest") from None
        if version != FORMAT_VERSION:
            raise InputError(f"{self._folder} is in format {version}; upgrade pyomo-dist")
        if fingerprint != study.fingerprint:
            raise InputError(
                f"{self._folder} holds the results of a different study: the case, scenarios, "
                "formulations or outputs have changed. Name a new folder"
            )

    def _path(self, table: str, start: int) -> Path:
        return self._folder / table / f"{start:012}.parquet"

    def _write(self, path: Path, data: bytes) -> None:
        scratch = self._folder / f".writing-{uuid.uuid4().hex}"
        with scratch.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        move(scratch, path)

    def has(self, start: int) -> bool:
        """Whether the chunk from this scenario is done."""
        return all(self._path(table, start).exists() for table in self._tables)

    def put(self, start: int, files: dict[str, bytes]) -> None:
        """Store a chunk."""
        files = files | {"summary": self._as_begun(files["summary"])}
        for table in self._tables:
            self._write(self._path(table, start), files[table])

    def _as_begun(self, summary: bytes) -> bytes:
        """Without the columns that the release which began the study did not have."""
        names = pq.read_schema(pa.BufferReader(summary)).names
        if not self._summary_columns or not set(self._summary_columns) < set(names):
            return summary
        table = pq.read_table(pa.BufferReader(summary), columns=self._summary_columns)
        pq.write_table(table, file := io.BytesIO())
        return file.getvalue()
