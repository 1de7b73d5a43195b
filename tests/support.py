"""What many tests share: the command as a real process, and reading a run folder."""

import csv
import json
import os
import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PSO = [sys.executable, "-m", "psocli"]
ENV = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"} | {"OMP_NUM_THREADS": "1"}


def pso(*arguments, cwd=None, code=0, env=None):
    """Runs the command to its end, and checks its exit code unless `code` is None."""
    command = [*PSO, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=ENV | (env or {}), capture_output=True, text=True, timeout=300)
    assert code in (None, done.returncode), f"exit code {done.returncode}\n{done.stderr}"
    return done


def pso_json(*arguments, **keywords):
    return json.loads(pso(*arguments, "--json", **keywords).stdout)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def table(path):
    """The rows of a CSV file, without the column that differs between equal runs."""
    with path.open(encoding="utf-8", newline="") as file:
        return [{key: value for key, value in row.items() if key != "seconds"} for row in csv.DictReader(file)]
