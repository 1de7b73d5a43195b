"""The working directory: the user's code runs where the run began, and the caller gets its own back."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_entered: dict[tuple[object, ...], Path] = {}


def current() -> Path | None:
    """None if it has been deleted."""
    with suppress(OSError):
        return Path.cwd()
    return None


def describe(directory: Path | None, folder: Path) -> list[str]:
    """As it is stored: absolute, and as seen from `folder`, for when both have moved."""
    return [str(directory), os.path.relpath(directory, folder.resolve())] if directory else []


def locate(stored: list[str], folder: Path, *, moved_along: bool, warn: Callable[[str], None]) -> Path | None:
    """Where the run in `folder` began, if it says. `moved_along` is whether the user's files lie as they did."""
    if len(stored) != 2:
        return current()
    for place in (folder.resolve() / stored[1], Path(stored[0]))[not moved_along :]:
        if os.path.isdir(place):  # noqa: PTH112 - it takes any text
            return place.resolve()
    warn(f"{stored[0]}, where the run began, is gone. Your code runs in {current()}.")
    return current()


@contextmanager
def working_in(directory: Path | None) -> Iterator[None]:
    before = current()
    if directory and directory != before:
        os.chdir(directory)
    try:
        yield
    finally:
        if before and before != current():
            with suppress(OSError):
                os.chdir(before)


@contextmanager
def importing(*references: object) -> Iterator[None]:
    """A module that changes directory does so on its first import only. Later runs are taken there too."""
    key = (before := current(), *(reference for reference in references if isinstance(reference, str)))
    yield
    if (after := current()) and after != before:
        _entered[key] = after
    elif key in _entered and _entered[key].is_dir():
        os.chdir(_entered[key])
