"""Catching all that the process and its children print, so that it cannot tear the live table."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress

MAX_SHOWN = 1 << 18  # bytes at a time; a terminal cannot usefully show more between two frames
MAX_KEPT = 1 << 24
# Waits for our death, then shows what we had not read yet. It shares our position in the file.
_LAST_WORDS = 'read _ <&1; rest=$(tail -c 8192); [ -z "$rest" ] || printf "\\n%s\\n" "$rest" >&2'


class Capture:
    """Points standard output and error at a nameless file. Unlike a pipe, that never blocks the writer."""

    def __init__(self) -> None:
        with ExitStack() as undo, tempfile.NamedTemporaryFile("ab") as sink:
            self._file = undo.enter_context(open(sink.name, "r+b", buffering=0))  # noqa: PTH123
            self._keep_last_words(undo)
            _flush()
            for number in filter(os.isatty, (1, 2)):
                undo.callback(os.close, saved := os.dup(number))
                undo.callback(os.dup2, saved, number)
                os.dup2(sink.fileno(), number)
            self._undo = undo.pop_all()

    def _keep_last_words(self, undo: ExitStack) -> None:
        """Compiled code that prints an error and ends the process leaves us no time to show it."""
        reader, writer = os.pipe()
        undo.callback(os.close, writer)
        with suppress(OSError):
            heir = subprocess.Popen(["sh", "-c", _LAST_WORDS], stdin=self._file, stdout=reader, start_new_session=True)
            undo.callback(heir.wait)
            undo.callback(heir.kill)
        os.close(reader)

    def take(self, *, last: bool = False) -> str:
        """The whole lines that were printed since the last call."""
        start, size = self._file.tell(), os.fstat(self._file.fileno()).st_size
        skipped = max(0, size - start - MAX_SHOWN)
        data = os.pread(self._file.fileno(), MAX_SHOWN, start + skipped)
        if not (last or skipped):
            data = data[: data.rfind(b"\n") + 1]
        if self._file.seek(start + skipped + len(data)) > MAX_KEPT:
            self._file.truncate(self._file.seek(0))
        gap = f"[{skipped:,} bytes of output left out]\n" if skipped else ""
        ending = "\n" if data and not data.endswith(b"\n") else ""
        return gap + data.decode(errors="replace") + ending

    def close(self) -> str:
        """Gives the streams back, and returns the rest of the text."""
        with self._undo:
            _flush()
            return self.take(last=True)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
