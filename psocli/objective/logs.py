"""The files that a program wrote, as text: in any encoding, with any line ends, and never whole in memory."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

CHUNK, MARGIN = 1 << 21, 1 << 18  # characters
SEARCHED_BYTES = 1 << 20  # at the end of a log, for the program's own complaint

_FALLBACK = "pso-cp1252"
_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_ERROR = re.compile(
    r"^[^\w\n]*(?:error|fatal)\b(?![ \t]*[=:]?[ \t]*[-+]?\d*\.\d)|\b(?:fatal|runtime) error|\b\w*error:|\bsevere \(",
    re.IGNORECASE | re.MULTILINE,
)


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_code_page)


class Window(NamedTuple):
    """`text[start:stop]` is new. Around it lie up to `MARGIN` characters of the windows before and after."""

    text: str
    start: int
    stop: int
    offset: int  # of `text` in the file
    line: int  # the number of the line that `text` begins in
    last: bool


def _encoding(path: Path) -> str:
    """Without a byte order mark, UTF-16 and UTF-32 show in where their zeros stand."""
    with path.open("rb") as file:
        head = file.read(256)
    for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):  # the first mark begins with the third
        text = head.decode(name, "replace")
        plain = sum("\t" <= character <= "~" for character in text)
        if text.startswith("\ufeff") or plain > 0.6 * len(text) > 0:
            return name
    return "utf-8"


def _errors(encoding: str) -> str:
    return _FALLBACK if encoding == "utf-8" else "replace"


def windows(path: Path) -> Iterator[Window]:
    with path.open(encoding=(encoding := _encoding(path)), errors=_errors(encoding), newline="") as file:
        text, start, offset, line, held = "", 0, 0, 1, ""
        while True:
            chunk = file.read(CHUNK)
            more, last = held + (chunk if text or offset else chunk.removeprefix("\ufeff")), len(chunk) < CHUNK
            held = "" if last else more[len(more.rstrip("\r")) :][-2:]  # its \n may be yet to come
            text += _plain(more[: len(more) - len(held)])
            stop = len(text) + 1 if last else max(start, len(text) - MARGIN)
            yield Window(text, start, stop, offset, line, last)
            if last:
                return
            dropped = max(0, stop - MARGIN)
            line += text.count("\n", 0, dropped)
            text, start, offset = text[dropped:], stop - dropped, offset + dropped


def _plain(text: str) -> str:
    """Without colours, and with plain line ends. Windows' text mode turns a program's own CR LF into CR CR LF."""
    text = _COLOUR.sub("", text) if "\x1b" in text else text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def tail(path: Path, length: int) -> str:
    """About the last `length` bytes; nothing if the file cannot be read."""
    try:
        encoding = _encoding(path)
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - length) // 4 * 4)
            return _plain(file.read(length + 4).decode(encoding, _errors(encoding)).removeprefix("\ufeff"))
    except OSError:
        return ""


def line_at(text: str, position: int) -> str:
    return text[text.rfind("\n", 0, position) + 1 : end if (end := text.find("\n", position)) >= 0 else None]


def shown(line: str) -> str:
    """Fit for a message of one line."""
    line = " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", line[:2000]).split())
    return line if len(line) <= 160 else f"{line[:157]}..."


def complaint(*paths: Path) -> str:
    """The first line that reports an error, which the later ones mostly follow from."""
    for path in paths:
        if found := _ERROR.search(text := tail(path, SEARCHED_BYTES)):
            return shown(line_at(text, found.start()))
    return ""
