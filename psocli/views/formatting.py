"""Numbers, durations and the user's text, fit to be shown."""

import math
import re
import shlex
import textwrap
from pathlib import Path
from typing import Any

WIDTH = 79
MARGIN = len("Constraints: ")  # for headings, of which this is the longest
# Control characters, overrides of the writing direction, and what UTF-8 or XML cannot hold
_UNPRINTABLE = "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"


def figure(value: Any, digits: int = 6) -> str:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "-"
    return f"{value + 0.0:.{digits}g}" if isinstance(value, float) else printable(str(value))


def digits_for(size: float, span: float, digits: int, most: int = 17) -> int:
    """So many `digits`, and more for values of that `size` which lie within a narrow `span`."""
    return min(most, digits + int(math.log10(size / span))) if 0 < span < size else digits


def duration(seconds: float) -> str:
    for limit, unit, size in (
        (1e-3, "us", 1e-6),
        (1, "ms", 1e-3),
        (120, "s", 1),
        (7200, "min", 60),
        (172800, "h", 3600),
    ):
        if seconds < limit:
            return f"{seconds / size:.{0 if seconds >= 10 * size else 1}f} {unit}"
    return f"{seconds / 86400:.1f} days"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listing(items: list[str], most: int = 6) -> str:
    """The first few items, and how many are left out."""
    if len(items) <= most:
        return ", ".join(items)
    return f"{', '.join(items[: most - 1])} and {len(items) - most + 1} more"


def shell_word(path: Path) -> str:
    """As it is typed in a command, where it must not look like a flag."""
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def printable(text: str) -> str:
    """With escapes in place of the characters that a terminal would obey."""
    return re.sub(_UNPRINTABLE, lambda match: ascii(match[0])[1:-1], text)


def label(text: str, width: int = 40) -> str:
    """The user's text on one line of at most `width` characters. Names often differ at their ends, so both stay."""
    line = printable(text).replace("\n", r"\n").replace("\t", r"\t")
    tail = (width - 3) // 3
    return line if len(line) <= width else f"{line[: width - 3 - tail]}...{line[len(line) - tail :]}"


def busy(working: int, workers: int) -> str:
    return f"{min(working, workers):,} of {counted(workers, 'worker')} busy"


def wrapped(text: str, head: str = "", hanging: int = 0) -> str:
    """`text` beside `head`, with paths and numbers kept whole."""
    indent = " " * (len(head) + hanging)
    return textwrap.fill(
        text, WIDTH, initial_indent=head, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
