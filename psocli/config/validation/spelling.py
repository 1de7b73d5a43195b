"""Matching the names that people type against the valid ones."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Iterable

ALIASES = {"fitnessfcn": "fitness", "a": "aineq", "b": "bineq"}
LISTED = 16  # the most names that a message spells out


def fold(name: object) -> str:
    """Keys and named values match without regard to case, `_` or `-`."""
    return _fold(str(name))


@functools.lru_cache(1024)
def _fold(name: str) -> str:
    return re.sub(r"(?<=.)-|[_\s]", "", normal(name))  # a leading `-` is a sign


def normal(text: str) -> str:
    """The same for texts that differ only in case, or in how an accent or a space is encoded."""
    return unicodedata.normalize("NFKC", text).casefold()


def fold_key(name: object) -> str:
    folded = _fold(str(name))
    return ALIASES.get(folded, folded)


def nearest(word: object, names: Iterable[str], cutoff: float) -> str | None:
    """The name most like `word`, if their likeness, from 0 to 1, reaches `cutoff`."""
    import difflib

    by_fold = {fold(name)[:100]: name for name in names}
    close = difflib.get_close_matches(fold(word)[:100], by_fold, n=1, cutoff=cutoff)
    return by_fold[close[0]] if close else None


def listing(names: Iterable[str]) -> str:
    shown = [f"{name:.60}" for name in itertools.islice(names, LISTED + 1)]
    return ", ".join(shown if len(shown) <= LISTED else [*shown[:3], "..."])


def suggest(word: object, names: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `word`."""
    names = list(names)
    close = nearest(word, names, 0.6 if len(names) <= LISTED else 0)
    return f"Did you mean {close}?" if close else f"Choose from {listing(names)}."
