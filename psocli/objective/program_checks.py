"""Checking a problem's `command` and reading its templates, before anything is run or written."""

import json
import os
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from psocli.config.deck.placeholders import CONFIG_DIR, PLACEHOLDER, fill, fill_config_dir, find
from psocli.config.formats.text import locate
from psocli.config.settings.problem import Problem
from psocli.config.settings.program import REDIRECTIONS, as_lists
from psocli.config.settings.variable import declared
from psocli.config.templates import Template, Text, inputs, read_templates, template_files
from psocli.errors import ConfigError, Key
from psocli.objective.extraction import Rule
from psocli.objective.placeholder_checks import check_placeholders
from psocli.objective.program import PARAMS, STDERR, STDOUT, Copies, Program, find_program


def read_command(problem: Problem) -> tuple[Program, list[str]]:
    """The program, and the warnings about it."""
    args, templates, results = json_args(problem), list(read_templates(problem)), _result_files(problem)
    warnings = check_placeholders(problem, inputs(problem, templates), results)
    rules = [
        Rule(name, each.file or STDOUT, each.after, each.regex, each.line, each.field, each.match == "first")
        for name, each in problem.outputs.items()
        if not each.formula
    ]
    copies = _copies(problem, templates, {os.path.normpath(rule.file) for rule in rules})
    result_file = None
    if problem.reads_result:  # ./ tells a result_file of that name from the last line
        result_file = {None: STDOUT, STDOUT: f"./{STDOUT}"}.get(problem.result_file, problem.result_file)
    program = Program(problem.commands, problem.env, copies, rules, result_file, args, _advice(problem, copies))
    for number, command in enumerate(problem.commands):
        _check_program(problem, program, number)
        if shell := [word for word in command[1:] if word in ("&&", *REDIRECTIONS)]:
            advice = as_lists(" ".join(command))
            warnings.append(f"{command[0]} gets {shell[0]} as an argument, since there is no shell. Is {advice} meant?")
    return program, warnings


def json_args(problem: Problem) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return os.fspath(value)

    args, variables = {}, {*problem.names, *declared(problem.variables)}
    for name, value in problem.args.items():
        if name in variables:
            raise ConfigError("is also the name of a variable. Rename one of the two.", "problem", "args", name)
        try:
            args[name] = json.loads(json.dumps(value, default=plain))
        except (TypeError, ValueError):
            if problem.fitness is None:  # else it is for the function alone
                raise ConfigError("cannot go into params.json. Give plain data.", "problem", "args", name) from None
    return args


def _result_files(problem: Problem) -> list[Text]:
    files = [
        Text(each.file, ("problem", "outputs", name, "file")) for name, each in problem.outputs.items() if each.file
    ]
    files += [Text(problem.result_file, ("problem", "result_file"))] if problem.result_file else []
    for name, key, _ in files:
        if PurePath(fill_config_dir(name, "/")).is_absolute() or ".." in PurePath(name).parts:
            raise ConfigError(
                "must lie in the evaluation's own folder, or evaluations would read each other's results. "
                "Give a name such as out.json.",
                *key,
            )
    return files


def _copies(problem: Problem, templates: list[tuple[Template, Key]], outputs: set[str]) -> Copies:
    """An old file of `outputs` is left out, since a program that appends to it would keep its values."""
    copies: Copies = {}
    for (name, content, mode), key in templates:
        if name in copies or name in (PARAMS, STDOUT, STDERR):
            raise ConfigError(f"would overwrite another {name} in the evaluation's folder. Rename it.", *key)
        old = name in outputs and not (isinstance(content, str) and find(content, problem.example()))
        copies[name] = None if old else content, mode
    return copies


def _check_program(problem: Problem, program: Program, number: int) -> None:
    command, key, folder = program.commands[number], problem.command_key(number), problem.config_dir
    constants = {CONFIG_DIR: folder} | program.args
    name, env = fill(command[0], constants), {name: fill(text, constants) for name, text in program.env.items()}
    path = find_program(name, folder, env)
    if " " in PLACEHOLDER.sub("", command[0]) and not path and (len(command) == 1 or " " in command[1]):
        advice = as_lists(" && ".join(command))
        raise ConfigError(f"is not passed to a shell. Write a list of words: {advice}.", *key)
    if PLACEHOLDER.search(name + env.get("PATH", "")):  # a variable chooses the program
        return
    if program.is_template(name):
        runnable = bool(program.templates[os.path.normpath(name)][1] & 0o100)
    elif path:
        runnable = os.access(path, os.X_OK)
    elif number and "/" in name and not PurePath(name).is_absolute():  # an earlier command may make it
        return
    else:
        places = f"in {folder}" if "/" in name else f"on PATH or in {folder}"
        raise ConfigError(f"there is no such program {places}. Check its name.", *key, 0)
    if not runnable:
        raise ConfigError("is not executable. Use `chmod +x` on it, or put its interpreter first.", *key, 0)


def _advice(problem: Problem, copies: Copies) -> str:
    """The commonest slip: `[python, model.py]`, as if the command ran in the config's folder."""
    own = {PurePath(name).parts[0] for name in copies} | {text.content for text in _result_files(problem)}
    for word in (word for command in problem.commands for word in command[1:]):
        parts = PurePath(word).parts
        if parts and parts[0] not in {*own, "/"} and os.path.isfile(Path(problem.config_dir, word)):  # noqa: PTH113
            return f"It runs in a folder of its own. For the file beside the config, write {{{{config_dir}}}}/{word}."
    return ""


def command_files(problem: Problem) -> Iterator[Path]:
    """The templates, the programs and what they are pointed to, unless those belong to the system."""
    folder = problem.config_dir
    for name in problem.templates:
        yield from (path for path, _ in template_files(name, folder))
    for words in [*problem.commands, ["", *problem.env.values()]]:
        for index, word in enumerate(words):
            filled = fill_config_dir(word, folder)
            if filled != word:
                yield Path(filled[filled.index(folder) :])  # also of --mesh={{config_dir}}/part.msh
            elif word and index == 0 and ((path := locate(word, folder)).is_relative_to(folder)):
                yield path
