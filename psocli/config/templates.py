"""Reading a problem's templates, and finding the placeholders that round its variables."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from psocli.config.deck.placeholders import Placeholder, fill_config_dir, find
from psocli.config.formats.text import locate
from psocli.config.settings.problem import NO_ROUNDING, Problem
from psocli.config.settings.variable import MAX_VARIABLES
from psocli.errors import ConfigError, Key

MAX_BYTES = 64 * 2**20


class Template(NamedTuple):
    name: str  # within the evaluation's folder
    content: str | bytes  # bytes are copied as they are
    mode: int


class Text(NamedTuple):
    """Something that is filled in, and the setting that it comes from."""

    content: str
    key: Key
    file: str = ""


def template_files(name: str, config_dir: str) -> Iterator[tuple[Path, str]]:
    """The files that one entry of `templates` stands for, and the name of each in an evaluation's folder."""
    path = Path(os.path.normpath(locate(fill_config_dir(name, config_dir), config_dir)))
    files = sorted(filter(Path.is_file, path.rglob("*"))) if os.path.isdir(path) else [path]  # noqa: PTH112
    return ((file, str(file.relative_to(path.parent))) for file in files)


def read_templates(problem: Problem) -> Iterator[tuple[Template, Key]]:
    room = MAX_BYTES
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
                    f"takes the templates above {MAX_BYTES >> 20} MB. Leave large files where they are, "
                    "and point to them with {{config_dir}}.",
                    *key,
                )
            marked = data.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")) or data[:8].count(0) == 4
            if marked and (b"{\0{\0" in data or b"{\0\0\0{" in data):
                raise ConfigError(f"{path} is in UTF-16 or UTF-32, and cannot be filled in. Save it in UTF-8.", *key)
            content = data if b"\0" in data else data.decode(errors="surrogateescape")
            yield Template(name, content, path.stat().st_mode & 0o777 | 0o600), key


def inputs(problem: Problem, templates: list[tuple[Template, Key]]) -> list[Text]:
    """All that carries values to the program."""
    texts = [
        Text(word, (*problem.command_key(number), index))
        for number, command in enumerate(problem.commands)
        for index, word in enumerate(command)
    ]
    texts += [Text(value, ("problem", "env", name)) for name, value in problem.env.items()]
    return texts + [Text(each.content, key, each.name) for each, key in templates if isinstance(each.content, str)]


def rounding_in(problem: Problem, texts: list[Text]) -> list[str]:
    """The value of the setting `rounding`."""
    values = problem.example()
    found: list[Placeholder] = [each for text in texts for each in find(text.content, values)]
    return sorted({str(each) for each in found if problem.rounded_by(each, values)}) or [NO_ROUNDING]


def with_rounding(problem: Problem) -> Problem:
    """A run stores what was found, since its positions must decode alike when the templates are edited or gone."""
    if problem.command and 0 < problem.size <= MAX_VARIABLES and not problem.rounding:
        with suppress(ConfigError):  # it is reported when the program is loaded
            texts = inputs(problem, list(read_templates(problem)))
            return problem.model_copy(update={"rounding": rounding_in(problem, texts)})
    return problem
