"""Python warnings that name the user's line, however deep in the package they arise."""

import inspect
import warnings


def warn(text: str) -> None:
    level, outermost, frame = 1, 1, inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] == "psocli":
            outermost = level
        level, frame = level + 1, frame.f_back
    warnings.warn(text, RuntimeWarning, stacklevel=outermost + 1)
