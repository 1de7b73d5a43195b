"""Checking a problem's `command` and reading its templates, before anything is run or written."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from psocli.config.formats.text import locate
from psocli.config.settings.problem import Problem
from psocli.config.validation.spelling import suggest
from psocli.errors import ConfigError
from psocli.objective import program
from psocli.objective.program import CONFIG_DIR, EVALUATION_ID, PLACEHOLDER, Program, Template

MAX_TEMPLATE_BYTES = 64 * 2**20
_LIKE_A_NAME = re.compile(r"[^\W\d][\w.-]*")  # other text in double braces, such as {{1, 2}}, is the file's own


def read_command(problem: Problem) -> Program:
    command, args = problem.command or [], _json_args(problem)
    names = [*problem.names, *args, CONFIG_DIR, EVALUATION_ID]
    for index, word in enumerate(command):
        _check_placeholders(word, names, "", "problem", "command", index)
    templates = _templates(problem, names)
    if result := problem.result_file:
        _check_placeholders(result, names, "", "problem", "result_file")
        if PurePath(program.fill(result, {CONFIG_DIR: "/"})).is_absolute() or ".." in PurePath(result).parts:
            raise ConfigError(
                "must lie in the evaluation's own folder, or evaluations would read each other's results. "
                "Give a name such as out.json.",
                *("problem", "result_file"),
            )
    made = Program(command, templates, result, args, _advice(problem, templates))
    name = program.fill(command[0], {CONFIG_DIR: problem.config_dir} | args)
    one_line = len(command) == 1 and " " in PLACEHOLDER.sub("", command[0])
    if one_line and not program.find_program(name, problem.config_dir):
        raise ConfigError("is not passed to a shell. Write a list: [program, argument, ...].", "problem", "command")
    if not PLACEHOLDER.search(name):  # else a variable chooses the program
        _check_program(name, made, problem.config_dir)
    return made


def _json_args(problem: Problem) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return os.fspath(value)

    args = {}
    for name, value in problem.args.items():
        if name in problem.names:
            raise ConfigError("is also the name of a variable. Rename one of the two.", "problem", "args", name)
        try:
            args[name] = json.loads(json.dumps(value, default=plain))
        except (TypeError, ValueError):
            raise ConfigError("cannot go into params.json. Give plain data.", "problem", "args", name) from None
    return args


def _check_placeholders(text: str, names: list[str], file: str, *key: str | int) -> None:
    for match in PLACEHOLDER.finditer(text):
        if match[1] not in names and _LIKE_A_NAME.fullmatch(match[1]):
            line = text.count("\n", 0, match.start()) + 1
            where = f"in line {line} of {file}, " if file else ""
            raise ConfigError(f"{where}{match[0]} is not a variable or one of args. {suggest(match[1], names)}", *key)


def template_files(name: str, config_dir: str) -> Iterator[tuple[Path, str]]:
    """The files that one entry of `templates` stands for, and the name of each in an evaluation's folder."""
    path = Path(os.path.normpath(locate(program.fill(name, {CONFIG_DIR: config_dir}), config_dir)))
    files = sorted(filter(Path.is_file, path.rglob("*"))) if os.path.isdir(path) else [path]  # noqa: PTH112
    return ((file, str(file.relative_to(path.parent))) for file in files)


def _templates(problem: Problem, names: list[str]) -> list[Template]:
    templates: list[Template] = []
    taken, room = {program.PARAMS, program.STDOUT, program.STDERR}, MAX_TEMPLATE_BYTES
    for index, entry in enumerate(problem.templates):
        key = ("problem", "templates", index)
        for path, name in template_files(entry, problem.config_dir):
            try:
                with path.open("rb") as file:
                    data = file.read(room + 1)
            except OSError as error:
                raise ConfigError(f"cannot read {path}: {error.strerror}. Check the path.", *key) from None
            if (room := room - len(data)) < 0:
                raise ConfigError(
                    f"takes the templates above {MAX_TEMPLATE_BYTES >> 20} MB. Leave large files where they are, "
                    "and point to them with {{config_dir}}.",
                    *key,
                )
            if name in taken:
                raise ConfigError(f"would overwrite another {name} in the evaluation's folder. Rename it.", *key)
            taken.add(name)
            if data.startswith((b"\xff\xfe", b"\xfe\xff")) and b"{\0{" in data:
                raise ConfigError(f"{path} is in UTF-16, and cannot be filled in. Save it in UTF-8.", *key)
            content = data if b"\0" in data else data.decode(errors="surrogateescape")
            if isinstance(content, str):
                _check_placeholders(content, names, name, *key)
            templates.append(Template(name, content, path.stat().st_mode & 0o777 | 0o600))
    return templates


def _check_program(name: str, made: Program, config_dir: str) -> None:
    key = ("problem", "command", 0)
    if made.is_template(name):
        runnable = any(t.name == os.path.normpath(name) and t.mode & 0o100 for t in made.templates)
    elif path := program.find_program(name, config_dir):
        runnable = os.access(path, os.X_OK)
    else:
        places = f"in {config_dir}" if "/" in name else f"on PATH or in {config_dir}"
        raise ConfigError(f"there is no such program {places}. Check its name.", *key)
    if not runnable:
        raise ConfigError("is not executable. Use `chmod +x` on it, or put its interpreter first.", *key)


def _advice(problem: Problem, templates: list[Template]) -> str:
    """The commonest slip: `[python, model.py]`, as if the command ran in the config's folder."""
    copied = {PurePath(template.name).parts[0] for template in templates} | {problem.result_file}
    for word in (problem.command or [])[1:]:
        parts = PurePath(word).parts
        if parts and parts[0] not in {*copied, "/"} and os.path.isfile(Path(problem.config_dir, word)):  # noqa: PTH113
            return f"It runs in a folder of its own. For the file beside the config, write {{{{config_dir}}}}/{word}."
    return ""


def command_files(problem: Problem) -> Iterator[Path]:
    """The templates, the program and what it is pointed to, unless those belong to the system."""
    folder = problem.config_dir
    for name in problem.templates:
        yield from (path for path, _ in template_files(name, folder))
    for index, word in enumerate(problem.command or ()):
        filled = program.fill(word, {CONFIG_DIR: folder})
        if filled != word:
            yield Path(filled[filled.index(folder) :])  # also of --mesh={{config_dir}}/part.msh
        elif index == 0 and ((path := locate(word, folder)).is_relative_to(folder)):
            yield path
