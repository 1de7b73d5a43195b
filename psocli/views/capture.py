"""Catching all that the process and its children print, so that it cannot tear the live table."""

import codecs
import fcntl
import os
import sys
import tempfile

MAX_SHOWN = 1 << 16  # bytes at a time; a terminal cannot usefully show more between two frames
MAX_KEPT = 1 << 24


class Capture:
    """Points standard output and error at a nameless file. Unlike a pipe, that never blocks the writer."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        fcntl.fcntl(self._file, fcntl.F_SETFL, os.O_APPEND)
        self._offset = 0
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._unfinished = ""
        self._flush()
        self._saved = {number: os.dup(number) for number in (1, 2) if os.isatty(number)}
        for number in self._saved:
            os.dup2(self._file.fileno(), number)

    def _flush(self) -> None:
        sys.stdout.flush()
        sys.stderr.flush()

    def take(self, *, last: bool = False) -> str:
        """The whole lines that were printed since the last call."""
        size = os.fstat(self._file.fileno()).st_size
        skipped = max(0, size - self._offset - MAX_SHOWN)
        data = os.pread(self._file.fileno(), MAX_SHOWN, self._offset + skipped)
        self._offset += skipped + len(data)
        if self._offset > MAX_KEPT:
            os.ftruncate(self._file.fileno(), 0)
            self._offset = 0
        gap = f"\n[{skipped:,} bytes of output left out]\n" if skipped else ""
        text = self._unfinished + gap + self._decoder.decode(data)
        lines, newline, self._unfinished = (text, "", "") if last else text.rpartition("\n")
        self._unfinished = self._unfinished[-MAX_SHOWN:]
        return lines + newline

    def close(self) -> str:
        """Gives the streams back, and returns the rest of the text."""
        self._flush()
        for number, saved in self._saved.items():
            os.dup2(saved, number)
            os.close(saved)
        with self._file:
            return self.take(last=True)
