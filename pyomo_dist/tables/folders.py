"""Writing a folder of files all at once."""

import json
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError


@contextmanager
def replacing(folder: Path, ours: Collection[str]) -> Iterator[Path]:
    """Yield a scratch folder, whose files replace the `ours` of `folder` if all goes well.

    Every other file in `folder` stays. A failure, even while swapping, leaves it as it was.
    """
    folder = folder.resolve()
    require_folder(folder)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        home = folder if folder.exists() else folder.parent
        scratch = Path(tempfile.mkdtemp(prefix=".saving-", dir=home))
        try:
            (scratch / "new").mkdir()
            yield scratch / "new"
            if folder.exists():
                _swap(folder, scratch, ours)
            else:
                (scratch / "new").rename(folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as problem:
        raise InputError(f"cannot write to {folder}: {problem.strerror or problem}") from None


def _swap(folder: Path, scratch: Path, ours: Collection[str]) -> None:
    """Move the old files out and the new ones in. The folder may be someone's working directory."""
    (scratch / "old").mkdir()
    old = [file for file in folder.iterdir() if file.name.lower() in ours]
    moves = [(file, scratch / "old" / file.name) for file in old]
    moves += [(file, folder / file.name) for file in (scratch / "new").iterdir()]
    done = []
    (scratch / "swapping").touch()
    try:
        for source, target in moves:
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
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


def require_replaceable(folder: Path, ours: Collection[str]) -> None:
    """Refuse a folder where writing results would replace files that are not earlier results."""
    require_folder(folder)
    if not folder.exists():
        return
    clashes = [file.name for file in folder.iterdir() if file.name.lower() in ours]
    try:
        is_result = "pyomo-dist" in json.loads((folder / "summary.json").read_bytes())["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        is_result = False
    if (folder / "sources.csv").exists():
        raise InputError(f"{folder} is a case; write results to another folder")
    if clashes and not is_result:
        raise InputError(
            f"{folder} has a {clashes[0]} that is no result of ours; name another folder"
        )
