"""Text files as people save them."""

import codecs
from pathlib import Path
from typing import NamedTuple

from psocli.errors import ConfigError

MAX_BYTES = 100 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Text(NamedTuple):
    content: str
    guessed: bool  # the file is in some code page, and Windows-1252 was assumed


def locate(name: str, folder: str | Path) -> Path:
    """The file that `name` means, seen from `folder`. Windows' backslashes and `~` are understood."""
    literal = Path(folder, name)
    try:
        return literal if literal.exists() else Path(folder, Path(name.replace("\\", "/")).expanduser())
    except (OSError, RuntimeError, ValueError):  # a name too long, or ~nobody
        return literal


def read_text(path: Path) -> Text:
    """The text of `path` in UTF-8, UTF-16, UTF-32 or a Windows code page, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = b"" if (huge := path.stat().st_size > MAX_BYTES) else file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ConfigError(f"cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    if huge or len(data) > MAX_BYTES:
        raise ConfigError(f"{path} is above the limit of {MAX_BYTES >> 20} MB. Is it the right file?")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")):
        raise ConfigError(f"{path} is a workbook or a document. Save it as plain text (a table as CSV) in UTF-8.")
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeError:
        text, guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    if "\0" in text:
        raise ConfigError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # MS-DOS marks the end of a file
    return Text(text.replace("\r\n", "\n").replace("\r", "\n"), guessed)
