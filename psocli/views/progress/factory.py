"""Choosing how progress is shown."""

from psocli.views.progress.plain import PlainLog, Progress, on_terminal


def for_display(display: str) -> Progress:
    if display != "iter":
        return Progress()
    if not on_terminal():
        return PlainLog()
    from psocli.views.progress.live import LiveTable

    return LiveTable()
