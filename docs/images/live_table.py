"""Makes live-table.svg: runs an example in tmux at 80 columns, and saves one frame of the screen as it is.

Run `python docs/images/live_table.py`, with tmux and `pso` on the PATH.
"""

import io
import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from rich.console import Console
from rich.text import Text

HERE = Path(__file__).resolve().parent
COMMAND = "pso run configs/beam.yaml --out runs/beam --seed 1"
PATIENCE = 300  # seconds


def frames(folder):
    """The screen, again and again, until the run has ended."""
    tmux = ["tmux", "-u", "-f", os.devnull, "-S", str(folder / "tmux")]
    shell = f"echo '$ {COMMAND}'; {COMMAND}; sleep 1"
    subprocess.run([*tmux, "new-session", "-d", "-x", "80", "-y", "24", "-c", folder, shell], check=True)
    try:
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            screen = subprocess.run([*tmux, "capture-pane", "-e", "-p"], capture_output=True, encoding="utf-8")
            if screen.returncode:
                return
            yield Text.from_ansi(screen.stdout.rstrip())
            time.sleep(0.1)
    finally:
        subprocess.run([*tmux, "kill-server"], capture_output=True)


def appeal(frame):
    """A frame with the time left, a full table, busy workers, and many phases and best values."""
    rows = re.findall(r"^ *[\d,]+ +([a-z]+) +[\d,]+ +(\S+)", frame.plain, re.MULTILINE)
    phases, bests = ({row[column] for row in rows} for column in (0, 1))
    return " left" in frame.plain, len(rows), " 0 of " not in frame.plain, (len(phases) - 1) * len(bests)


def main():
    with tempfile.TemporaryDirectory() as name:
        for part in ("configs", "problems"):
            shutil.copytree(HERE.parents[1] / part, Path(name) / part)
        seen = list(frames(Path(name)))
    frame = max(seen, key=appeal)
    if " left" not in frame.plain:
        raise SystemExit(f"The run showed no live table:\n{seen[-1].plain}")
    console = Console(file=io.StringIO(), record=True, width=80)
    console.print(frame)
    svg = console.export_svg(title="pso", unique_id="pso")
    (HERE / "live-table.svg").write_text(re.sub(r"@font-face \{.*?\}", "", svg, flags=re.DOTALL), encoding="utf-8")
    print(frame.plain)


if __name__ == "__main__":
    main()
