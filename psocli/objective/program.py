"""Running the user's `command` for one point, in a folder of its own, and reading its result."""

import json
import os
import re
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from psocli.config.formats.text import locate
from psocli.objective.exit_status import await_own_signal, describe_exit
from psocli.objective.returns import BadReturn

EVALUATION_ID = "evaluation_id"
CONFIG_DIR = "config_dir"
PARAMS, STDOUT, STDERR = "params.json", "stdout.txt", "stderr.txt"
PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}\n]+?)[ \t]*\}\}")
MAX_RESULT_BYTES = 1 << 22
SHOWN_BYTES, SHOWN_LINES = 2000, 15

_FORTRAN = re.compile(r"(?<=[\d.])[dDqQ](?=[-+]?\d)")
_NO_LETTER = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")  # Fortran writes 1e-100 as 0.1000-099


class Template(NamedTuple):
    name: str  # within the evaluation's folder
    content: str | bytes  # bytes are copied as they are
    mode: int


class Program(NamedTuple):
    command: list[str]
    templates: list[Template]
    result_file: str | None
    args: dict[str, Any]
    advice: str  # for when it fails
    root: Path = Path()  # holds the evaluations' folders; the back end sets it

    def folder(self, id: int) -> Path:
        return self.root / f"{id:06d}"

    def run(self, id: int, point: dict[str, Any], config_dir: str) -> Any:
        """A number, or a mapping with f, c and ceq."""
        folder, params = self.folder(id), point | self.args
        values = {EVALUATION_ID: id, CONFIG_DIR: config_dir} | params
        try:
            self._prepare(folder, params, values)
        except OSError as error:
            raise BadReturn(f"Cannot write in {folder}: {error.strerror}. Free some space.", fatal=True) from None
        name, *arguments = (fill(word, values) for word in self.command)
        path = folder / name if self.is_template(name) else find_program(name, config_dir)
        try:
            with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
                command, environment = [path or name, *arguments], os.environ | {"PWD": str(folder)}
                status = subprocess.call(command, cwd=folder, env=environment, stdout=out, stderr=err)
        except OSError as error:
            advice = "Check that it is built for this machine or, for a script, that its #! line is right."
            raise BadReturn(f"Cannot start {name}: {error.strerror}. {advice}", fatal=True) from None
        if status:
            await_own_signal(status)
            raise BadReturn(f"{Path(name).name} {describe_exit(status)}.\n{self.advice}".rstrip())
        if self.result_file:
            return _read_file(folder, fill(self.result_file, values))
        lines = _tail(folder / STDOUT, MAX_RESULT_BYTES).rstrip().splitlines()
        if not lines:
            raise BadReturn("The command printed no result. Print it as the last line, or set result_file.")
        return parse_result(lines[-1], "The last line of standard output")

    def is_template(self, name: str) -> bool:
        return "/" in name and any(os.path.normpath(name) == template.name for template in self.templates)

    def _prepare(self, folder: Path, params: dict[str, Any], values: dict[str, Any]) -> None:
        shutil.rmtree(folder, ignore_errors=True)  # an earlier try may have left a result
        folder.mkdir(parents=True)
        (folder / PARAMS).write_text(json.dumps(params, indent=2) + "\n", encoding="utf-8")
        for name, content, mode in self.templates:
            (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
            filled = content if isinstance(content, bytes) else fill(content, values).encode(errors="surrogateescape")
            path.write_bytes(filled)
            path.chmod(mode)

    def output_tail(self, id: int) -> str:
        """The end of what a failed evaluation wrote."""
        for name, stream in ((STDERR, "standard error"), (STDOUT, "standard output")):
            if lines := _tail(self.folder(id) / name, SHOWN_BYTES).rstrip().splitlines()[-SHOWN_LINES:]:
                return f"The end of its {stream}:" + "".join(f"\n  {line}" for line in lines)
        return ""


def fill(text: str, values: Mapping[str, Any]) -> str:
    """In one pass, so that a value is never taken for a placeholder. JSON's numbers read back exactly."""

    def value(match: re.Match[str]) -> str:
        found = values.get(match[1], match[0])
        return found if isinstance(found, str) else json.dumps(found)

    return PLACEHOLDER.sub(value, text)


def find_program(name: str, config_dir: str) -> Path | None:
    """A bare name is looked for on PATH first; any other starts from the config's folder."""
    if "/" not in name and (found := shutil.which(name)):
        return Path(found).absolute()
    path = locate(name, config_dir)
    return path if os.path.isfile(path) else None  # noqa: PTH113 - takes any text


def parse_result(text: str, what: str) -> Any:
    plain = _FORTRAN.sub("e", text.strip())
    if match := _NO_LETTER.fullmatch(plain):
        plain = "e".join(match.groups())
    try:
        return json.loads(plain) if plain.startswith("{") else float(plain)
    except (ValueError, RecursionError):
        shown = text.strip()[:80]
        raise BadReturn(f'{what} is {shown!r}, and must be a number or JSON such as {{"f": 1.5}}.') from None


def _read_file(folder: Path, name: str) -> Any:
    try:
        with (folder / name).open("rb") as file:
            data = file.read(MAX_RESULT_BYTES + 1)
    except OSError as error:
        raise BadReturn(f"The command left no readable {name}: {error.strerror}.") from None
    if len(data) > MAX_RESULT_BYTES:
        raise BadReturn(f"{name} is above {MAX_RESULT_BYTES >> 20} MB, and must hold the result alone.")
    return parse_result(data.decode("utf-8-sig", "replace"), name)


def _tail(path: Path, length: int) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - length))
            return file.read(length).decode("utf-8-sig", "replace")
    except OSError:
        return ""
