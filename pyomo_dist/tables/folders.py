"""Writing a folder of files all at once, and replacing only what is ours and unchanged."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError, some
from .text import read_json

RECORD = ".pyomo-dist.json"  # the digest of each file that we wrote
ORIGINALS = ".originals"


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
    for name in sorted({*os.listdir(folder), *(record or ()), *names} - {RECORD}):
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
        scratch = Path(tempfile.mkdtemp(prefix=".saving-", dir=home))
        try:
            (new := scratch / "new").mkdir()
            yield new
            files = sorted(path for path in new.rglob("*") if path.is_file())
            record = {path.relative_to(new).as_posix(): digest(path) for path in files}
            (new / RECORD).write_text(json.dumps({"files": record}, indent=2) + "\n")
            if folder.exists():
                _swap(folder, scratch, replaceable(folder, claim, record), [*record, RECORD])
            else:
                new.rename(folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as problem:
        raise InputError(f"cannot write to {folder}: {problem.strerror or problem}") from None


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
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(done):
            if not os.path.lexists(source):
                os.rename(target, source)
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
