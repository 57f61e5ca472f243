"""Text files in the encodings that editors and spreadsheets use."""

import codecs
import json
import locale
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from ..errors import InputError, warn

MAX_FILE_BYTES = 512 * 2**20
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_text(path: Path, most_bytes: float = MAX_FILE_BYTES) -> TextIO:
    """A text file in UTF-8, UTF-16 or UTF-32, or else in the system's or the Western code page."""
    require_file(path, most_bytes)
    try:
        return path.open(encoding=_encoding(path), newline="")
    except OSError as problem:
        raise InputError(f"{path} cannot be read: {problem.strerror}") from None


def read_text(path: Path) -> str:
    """All of it."""
    with open_text(path) as file:
        return file.read()


def read_json(path: Path) -> Any:
    """What a JSON file holds."""
    text = read_text(path)
    try:
        return json.loads(text)
    except json.JSONDecodeError as problem:
        raise InputError(f"{path}, line {problem.lineno}: damaged JSON ({problem.msg})") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: its JSON is nested too deep, or a number is too long") from None


def write_json(path: Path, data: Any) -> None:
    """Write a JSON file, in the same bytes on every system."""
    path.write_bytes(json.dumps(data, indent=2, default=str).encode() + b"\n")


def line_count(path: Path, encoding: str) -> int:
    """How many lines a text file has, if they all end alike."""
    feeds, returns, end = 0, 0, "\n"
    for block in _blocks(path, encoding):
        feeds += block.count("\n")
        returns += block.count("\r") if not feeds else 0
        end = block[-1]
    return (feeds or returns) + (end not in "\r\n")


def _blocks(path: Path, encoding: str) -> Iterator[str]:
    with path.open("rb") as file:
        yield from codecs.iterdecode(iter(lambda: file.read(2**18), b""), encoding)


def require_file(path: Path, most_bytes: float = MAX_FILE_BYTES) -> None:
    """Refuse a file that is missing or too large."""
    if not os.path.isfile(path):
        raise InputError(f"{path}: no such file")
    if path.stat().st_size > most_bytes:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MB")


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(4)
    encoding = next((name for mark, name in MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in start[:2]:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    if _is_valid(path, encoding):
        return encoding
    if encoding != "utf-8":
        raise InputError(f"{path} is damaged: it is not valid {encoding}")
    page = locale.getencoding() if locale.getencoding().startswith("cp") else "cp1252"
    page = page if _is_valid(path, page) else "latin-1"  # which keeps different names different
    if path.suffix.lower() == ".csv":
        warn(
            f"{path.name} is not UTF-8, and was read as {page}; if names look wrong, save as UTF-8"
        )
    return page


def _is_valid(path: Path, encoding: str) -> bool:
    try:
        for _ in _blocks(path, encoding):
            pass
    except UnicodeError:
        return False
    return True
