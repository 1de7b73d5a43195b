"""Choosing how progress is shown."""

import os
import sys

from psocli.views.progress.plain import PlainLog, Progress


def for_display(display: str) -> Progress:
    if display != "iter":
        return Progress()
    if not sys.stderr.isatty() or os.environ.get("TERM") in ("dumb", "unknown"):
        return PlainLog()
    from psocli.views.progress.live import LiveTable

    return LiveTable()
