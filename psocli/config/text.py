"""Text files as people save them."""

import codecs
from pathlib import Path

from psocli.errors import ConfigError

MAX_BYTES = 64 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def locate(name: str, folder: str | Path) -> Path:
    """The file that `name` means, seen from `folder`. Windows' backslashes and `~` are understood."""
    literal = Path(folder, name)
    try:
        return literal if literal.exists() else Path(folder, Path(name.replace("\\", "/")).expanduser())
    except (OSError, RuntimeError):  # a name too long, or ~nobody
        return literal


def read_text(path: Path) -> str:
    """The text of `path` in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = b"" if (huge := path.stat().st_size > MAX_BYTES) else file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if huge or len(data) > MAX_BYTES:
        raise ConfigError(f"{path} is above the limit of {MAX_BYTES >> 20} MB. Is it the right file?")
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and 0 in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise ConfigError(f"{path} is not a text file. Save it as plain text in UTF-8.")
