"""Running the user's `command` for one point, in a folder of its own, and reading its results."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from psocli.config.deck.formula import FormulaError
from psocli.config.deck.placeholders import CONFIG_DIR, EVALUATION_ID, EVALUATION_SEED, FormatError, fill
from psocli.config.formats.text import locate
from psocli.errors import NO_SPACE
from psocli.objective import logs, numerals, threads
from psocli.objective.exit_status import await_own_signal, describe_exit
from psocli.objective.extraction import Missing, Reading, Rule, extract
from psocli.objective.returns import BadReturn

PARAMS, STDOUT, STDERR = "params.json", "stdout.txt", "stderr.txt"
MAX_RESULT_BYTES = 1 << 26  # room for a million residuals
USUAL_RESULT_BYTES = 1 << 22
SHOWN_BYTES, SHOWN_LINES = 2000, 15
PROBE_BYTES = 1 << 16
COPIED_AT = 10**9  # seconds: the time stamp of a template that is to be read back, until the program writes it

Copies = dict[str, tuple[str | bytes | None, int]]  # the content, unless it is left out, and the mode, by name

_NO_SPACE = re.compile("No space left on device|Dis[ck] quota exceeded", re.IGNORECASE)


class Program(NamedTuple):
    commands: list[list[str]]
    env: dict[str, str]
    templates: Copies
    rules: list[Rule]
    result_file: str | None  # STDOUT stands for its last line; None if there is no result to read
    args: dict[str, Any]
    advice: str  # for when it fails
    root: Path = Path()  # holds the evaluations' folders; the back end sets it

    def folder(self, id: int) -> Path:
        return self.root / f"{id:06d}"

    def values(self, id: int, point: dict[str, Any], config_dir: str, seed: int = 1) -> dict[str, Any]:
        """What the placeholders stand for."""
        return {EVALUATION_ID: id, EVALUATION_SEED: seed, CONFIG_DIR: config_dir} | point | self.args

    def run(self, id: int, point: dict[str, Any], config_dir: str, seed: int = 1) -> tuple[Any, dict[str, float]]:
        """The result, if one is read, and the outputs. `point` has each array as a list."""
        folder, values = self.folder(id), self.values(id, point, config_dir, seed)
        try:
            self._prepare(folder, point | self.args, values)
            self._execute(folder, values, config_dir)
            readings = self.readings(folder, values)
            result = self._result(folder, values)
        except FormulaError as error:
            raise BadReturn(str(error), fatal=isinstance(error, FormatError)) from None
        except BadReturn as error:
            if not error.fatal:
                _refuse_full_disk(folder, failed=True)
            raise
        _refuse_full_disk(folder, failed=False)
        return result, {name: reading.value for name, reading in readings.items()}

    def is_template(self, name: str) -> bool:
        return "/" in name and os.path.normpath(name) in self.templates

    def _prepare(self, folder: Path, params: dict[str, Any], values: dict[str, Any]) -> None:
        names = [*(rule.file for rule in self.rules), self.result_file or STDOUT]
        read_back = {os.path.normpath(fill(name, values)) for name in names}
        try:
            shutil.rmtree(folder, ignore_errors=True)  # an earlier try may have left a result
            folder.mkdir(parents=True)
            (folder / PARAMS).write_text(json.dumps(params, indent=2) + "\n", encoding="utf-8")
            for name, (content, mode) in self.templates.items():
                (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
                if content is None:
                    continue
                path.write_bytes(content if isinstance(content, bytes) else _encoded(fill(content, values)))
                path.chmod(mode)
                if name in read_back:
                    os.utime(path, (COPIED_AT, COPIED_AT))
            for name in (STDOUT, STDERR):
                (folder / name).touch()
        except OSError as error:
            reason = f"Cannot write in {folder}: {error.strerror}."
            raise BadReturn(reason, fatal=True, disk_full=error.errno in NO_SPACE) from None

    def _execute(self, folder: Path, values: dict[str, Any], config_dir: str) -> None:
        own = {name: fill(text, values) for name, text in self.env.items()}
        environment = os.environ | {"PWD": str(folder)} | threads.following(own) | own
        for number, command in enumerate(self.commands):
            name, *arguments = (fill(word, values) for word in command)
            made = number > 0 and "/" in name and os.path.isfile(folder / name)  # noqa: PTH113 - takes any text
            path = folder / name if made or self.is_template(name) else find_program(name, config_dir, own)
            try:
                with (folder / STDOUT).open("ab") as out, (folder / STDERR).open("ab") as err:
                    words = [path or name, *arguments]
                    status = subprocess.call(words, cwd=folder, env=environment, stdout=out, stderr=err)
            except OSError as error:
                advice = "Check that it is built for this machine or, for a script, that its #! line is right."
                raise BadReturn(f"Cannot start {name}: {error.strerror}. {advice}", fatal=True) from None
            if status:
                await_own_signal(status)
                said = logs.complaint(folder / STDERR, folder / STDOUT)
                reason = f"{Path(name).name} {describe_exit(status)}" + (f": {said}" if said else ".")
                raise BadReturn(f"{reason}\n{self.advice}".rstrip())

    def _written(self, folder: Path, name: str) -> Path:
        """A file of this evaluation's own making. Raises `OSError` or `Missing`."""
        path = folder / name
        if path.stat().st_mtime == COPIED_AT and os.path.normpath(name) in self.templates:
            raise Missing(f"The command did not write {name}: it is still the copy from the templates.")
        return path

    def readings(self, folder: Path, values: dict[str, Any]) -> dict[str, Reading]:
        by_file, found = defaultdict(list), dict[str, Reading | Missing]()
        for rule in self.rules:
            by_file[fill(rule.file, values)].append(rule)
        for name, rules in by_file.items():
            try:
                found.update(extract(self._written(folder, name), "standard output" if name == STDOUT else name, rules))
            except (OSError, Missing) as error:
                reason = _absent(folder, name, error) if isinstance(error, OSError) else error
                found[rules[0].name] = Missing(f"{rules[0].name} was not found. {reason}")
        if missing := [str(each) for each in found.values() if isinstance(each, Missing)]:
            raise BadReturn(_with_complaint("\n".join(missing), folder))
        return {rule.name: reading for rule in self.rules if isinstance(reading := found[rule.name], Reading)}

    def _result(self, folder: Path, values: dict[str, Any]) -> Any:
        if self.result_file is None:
            return None
        if self.result_file == STDOUT:
            advice = " To optimize one of the outputs, name it in `minimize`." if self.rules else ""
            try:
                text = logs.tail(folder / STDOUT, USUAL_RESULT_BYTES).rstrip()
                if text.endswith("}") and not re.search(r"\n[ \t]*\{", text):  # it may have begun earlier
                    text = logs.tail(folder / STDOUT, MAX_RESULT_BYTES).rstrip()
                return _last_result(text)
            except BadReturn as error:
                raise BadReturn(_with_complaint(f"{error}{advice}", folder)) from None
        name = fill(self.result_file, values)
        try:
            if (path := self._written(folder, name)).stat().st_size > MAX_RESULT_BYTES:
                raise BadReturn(f"{name} is above {MAX_RESULT_BYTES >> 20} MB, and must hold the result alone.")
            path.open("rb").close()
        except (OSError, Missing) as error:
            reason = _absent(folder, name, error) if isinstance(error, OSError) else str(error)
            raise BadReturn(_with_complaint(reason, folder)) from None
        return parse_result(logs.tail(path, MAX_RESULT_BYTES), name)

    def output_tail(self, id: int) -> str:
        """The end of what a failed evaluation wrote."""
        for name, stream in ((STDERR, "standard error"), (STDOUT, "standard output")):
            if lines := logs.tail(self.folder(id) / name, SHOWN_BYTES).rstrip().splitlines()[-SHOWN_LINES:]:
                return f"The end of its {stream}:" + "".join(f"\n  {line}".rstrip() or "\n" for line in lines)
        return ""


def find_program(name: str, config_dir: str, env: Mapping[str, str]) -> Path | None:
    """A bare name is looked for on PATH first; any other starts from the config's folder."""
    if "/" not in name and (found := shutil.which(name, path=env.get("PATH"))):
        return Path(found).absolute()
    path = locate(name, config_dir)
    return path if os.path.isfile(path) else None  # noqa: PTH113 - takes any text


def parse_result(text: str, what: str) -> Any:
    try:
        return numerals.read_result(text)
    except numerals.Unreadable as error:
        raise BadReturn(f"{what} is {text.strip()[:80]!r}, and {error}.") from None


def _last_result(text: str) -> Any:
    """The last line, or the JSON object that ends with it."""
    if not text:
        raise BadReturn("The command printed no result. Print it as the last line, or set `outputs` or `result_file`.")
    if text.endswith("}"):
        for opening in reversed([*re.finditer(r"^[ \t]*\{", text, re.MULTILINE)][-100:]):
            with suppress(numerals.Unreadable):
                return numerals.read_result(text[opening.start() :])
    return parse_result(text.splitlines()[-1], "The last line of standard output")


def _absent(folder: Path, name: str, error: OSError) -> str:
    present = ""
    with suppress(OSError):
        names = sorted(path.name for path in (folder / name).parent.iterdir())
        present = f"\nThe files there: {', '.join(names[:20])}{', ...' * (len(names) > 20)}"
    return f"The command left no readable {name}: {error.strerror}.{present}"


def _with_complaint(message: str, folder: Path) -> str:
    """Many programs report an error and exit with status 0."""
    reason, newline, details = message.partition("\n")
    said = logs.complaint(folder / STDERR, folder / STDOUT)
    return f"{reason} The program said: {said}{newline}{details}" if said else message


def _refuse_full_disk(folder: Path, *, failed: bool) -> None:
    """Also after a success: few programs check their writes, and 1.5e-3 cut short is still a number."""
    for name in (STDERR, STDOUT) if failed else ():  # it may have removed what filled the disk
        if found := _NO_SPACE.search(text := logs.tail(folder / name, logs.MARGIN)):
            raise BadReturn(f"The command said: {logs.shown(logs.line_at(text, found.start()))}", disk_full=True)
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(PROBE_BYTES))  # zeros may take no space
    except OSError as error:
        if error.errno in NO_SPACE:
            raise BadReturn(f"The command could not write all in {folder}: {error.strerror}.", disk_full=True) from None


def _encoded(text: str) -> bytes:
    """With the bytes of a template that were not UTF-8 as they were."""
    return text.encode(errors="surrogateescape")
