"""Text files in the encodings that editors and spreadsheets use."""

import codecs
import locale
from pathlib import Path

from ..errors import InputError, warn

MAX_FILE_BYTES = 512 * 2**20
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """A text file in UTF-8, UTF-16 or UTF-32, or else in the system's or the Western code page."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MB")
        data = path.read_bytes()
    except OSError as problem:
        raise InputError(f"{path} cannot be read: {problem.strerror}") from None
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is damaged: it is not valid {encoding}") from None
    page = locale.getencoding() if locale.getencoding().startswith("cp") else "cp1252"
    try:
        text = data.decode(page)
    except UnicodeDecodeError:
        text = data.decode(page := "latin-1")  # which keeps different names different
    if path.suffix.lower() == ".csv":
        warn(
            f"{path.name} is not UTF-8, and was read as {page}; if names look wrong, save as UTF-8"
        )
    return text
