"""Copying the notebooks and the exercises out of the package."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from .. import data
from ..errors import InputError, some

HOME = Path(data.__file__).parent.parent  # the checkout, or the installed package
SUFFIXES = (".ipynb", ".py", ".md", ".png", ".svg")


def examples(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Where to put them.")],
) -> None:
    """Copy the notebooks, the exercises and the manual to a folder. No file is overwritten."""
    folder = folder.expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    copied, kept = 0, []
    for name, content in _files().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            with (folder / name).open("xb") as file:
                file.write(content)
            copied += 1
        except FileExistsError:
            kept.append(name.as_posix())
    print(f"{copied} files written to {folder}; start with its README.md")
    if kept:
        print(f"{len(kept)} were there already, and are left as they are: {some(kept, 3)}")


def _files() -> dict[Path, bytes]:
    """The manual goes inside the folder, so the links to it go up one level less."""
    found = {}
    for source, within in ((HOME / "notebooks", Path()), (HOME / "docs", Path("docs"))):
        for path in sorted(source.rglob("*")):
            name = path.relative_to(source)
            is_hidden = any(part.startswith((".", "__", "theme")) for part in name.parts)
            if path.suffix in SUFFIXES and not is_hidden:
                content = path.read_bytes()
                found[within / name] = (
                    content if within.name else content.replace(b"../docs/", b"docs/")
                )
    return found
