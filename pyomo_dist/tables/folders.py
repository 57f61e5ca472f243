"""Writing a folder of files all at once, and replacing only what is ours and unchanged."""

import hashlib
import os
import shutil
import time
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError, some
from .text import read_json, write_json

RECORD = ".pyomo-dist.json"  # the digest of each file that we wrote
ORIGINALS = ".originals"
WAITS = (0.02, 0.1, 0.3, 0.6)  # seconds


@dataclass(frozen=True)
class Claim:
    """What a kind of folder may replace."""

    looks_ours: Callable[[Path], bool]
    """Whether a file is just as we write one, for a folder that has no record."""
    reserved: Collection[str] = ()
    """The names that would be taken for a part of what is written, if they were left."""
    read: Mapping[str, str] = field(default_factory=dict)
    """The digests of the files that were read to make it. Those may go, but a copy is kept."""


def digest(path: Path) -> str:
    """Of a file's bytes."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def recorded(folder: Path) -> dict[str, str] | None:
    """The digest of each file that we wrote, by its path within the folder."""
    try:
        files, inside = dict(read_json(folder / RECORD)["files"]), folder.resolve()
        return {name: x for name, x in files.items() if inside in (folder / name).resolve().parents}
    except (OSError, ValueError, KeyError, TypeError):
        return None


def replaceable(folder: Path, claim: Claim, names: Collection[str]) -> dict[str, bool]:
    """The files that may make way for ones of these names, and whether each is the user's own.

    Raises InputError if any other is in the way.
    """
    require_folder(folder)
    if not folder.exists():
        return {}
    record, wanted = recorded(folder), {name.lower() for name in (*names, *claim.reserved)}
    found, kept = {}, []
    # Only as the folder spells them, since Loads.csv answers to loads.csv on Windows and macOS.
    nested = [name for name in (*(record or ()), *names) if "/" in name]
    for name in sorted({*os.listdir(folder), *nested} - {RECORD}):
        if not os.path.lexists(path := folder / name):
            continue
        is_known = name in (record or ()) or name in claim.read
        now = digest(path) if is_known and path.is_file() else None
        if record is None and path.is_file() and claim.looks_ours(path):
            found[name] = False
        elif now and now in ((record or {}).get(name), claim.read.get(name)):
            found[name] = now != (record or {}).get(name)
        elif name.lower() in wanted:
            kept.append(name)
    if kept:
        raise InputError(
            f"{folder} has {some(kept)}, which pyomo-dist did not write, or which changed since; "
            "move that away, or name another folder"
        )
    return found


@contextmanager
def replacing(folder: Path, claim: Claim) -> Iterator[Path]:
    """Yield a scratch folder, whose files replace our earlier ones in `folder` if all goes well.

    Every other file in `folder` stays. A failure, even while swapping, leaves it as it was.
    """
    folder = folder.expanduser().resolve()
    require_folder(folder)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        home = folder if folder.exists() else folder.parent
        # Not mkdtemp: on Windows, files would keep its permissions, which shut others out.
        (scratch := home / f".saving-{uuid.uuid4().hex[:8]}").mkdir()
        try:
            (new := scratch / "new").mkdir()
            yield new
            files = sorted(path for path in new.rglob("*") if path.is_file())
            record = {path.relative_to(new).as_posix(): digest(path) for path in files}
            write_json(new / RECORD, {"files": record})
            if folder.exists():
                _swap(folder, scratch, replaceable(folder, claim, record), [*record, RECORD])
            else:
                move(new, folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as problem:
        raise cannot_write(folder, problem) from None


def cannot_write(folder: Path, problem: OSError) -> InputError:
    """The error for a folder that cannot be written to."""
    hint = ""
    if isinstance(problem, PermissionError) and os.path.isfile(problem.filename or ""):
        hint = f"; if {Path(problem.filename).name} is open in another program, close it"
    return InputError(f"cannot write to {folder}: {problem.strerror or problem}{hint}")


def move(source: Path, target: Path) -> None:
    """Rename, over any file there. Windows refuses for a moment while a virus scanner reads it."""
    for seconds in WAITS:
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(seconds)
    return os.replace(source, target)


def is_litter(name: str) -> bool:
    """Whether a file is one that Finder or Explorer leaves in a folder."""
    return name.startswith("._") or name.lower() in (".ds_store", "desktop.ini", "thumbs.db")


def _swap(folder: Path, scratch: Path, old: dict[str, bool], new: list[str]) -> None:
    """Move the old files out and the new ones in. The folder may be someone's working directory."""
    moves = []
    for name, is_users in (old | {RECORD: False}).items():
        if is_users:
            moves.append(
                (folder / name, folder / ORIGINALS / f"{digest(folder / name)[:8]}-{name}")
            )
        elif (folder / name).exists():
            moves.append((folder / name, scratch / "old" / name))
    moves += [(scratch / "new" / name, folder / name) for name in new]
    (scratch / "swapping").touch()
    done = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            done.append((source, target))
            move(source, target)
    except BaseException:
        for source, target in reversed(done):
            if not os.path.lexists(source):
                move(target, source)
        raise


def require_folder(folder: Path) -> None:
    """Refuse a path to write into that is a file."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")


def require_whole(folder: Path) -> None:
    """Refuse a folder whose save was killed between two renames."""
    for marker in folder.glob(".saving-*/swapping"):
        raise InputError(
            f"{folder} was left half saved. Move the files of {marker.parent / 'new'} into it, "
            f"and delete {marker.parent}"
        )
