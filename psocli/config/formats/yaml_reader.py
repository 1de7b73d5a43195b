"""YAML text to plain data, with the line of every key.

Scalars follow YAML 1.2: `1e-6` is a number, `010` is ten and `off` is a word. What could mean two things is refused.
"""

import math
import re
from typing import Any

from psocli.config.formats.yaml_syntax import Collection, Fault, Node, Quoted, compose
from psocli.config.settings.options import Options
from psocli.config.validation.kinds import read_number
from psocli.config.validation.spelling import fold_key
from psocli.errors import ConfigError, Key

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, ".nan": math.nan}

_ARGS, _VARIABLES = ("problem", "args"), ("problem", "variables")
_COMMAND, _ENV = ("problem", "command"), ("problem", "env")
_NAMED = {_VARIABLES, _ENV, ("problem", "outputs"), ("problem", "constraints")}
_VERBATIM = {_COMMAND, _ENV, ("problem", "templates"), ("problem", "resultfile"), ("problem", "configdir")}
_TYPED = {("problem", "nvars"), *(("options", fold_key(name)) for name in Options.model_fields)}
_INTEGER = re.compile(r"[-+]?[0-9]{1,4000}")
_SEPARATED = re.compile(
    r"[-+\u2212]?(\d++(\.\d{3})*+(,\d++)++(\.\d+)?([eE][-+]?\d+)?|\d{1,3}([\s'\u2019]\d{3})++([.,]\d+)?)"
)
_PLAINLY = "Write a number with a decimal point and no separators"


def child(key: Key, name: str | int) -> Key:
    """The folded key of `name` under the folded `key`. The names that the user chose keep the user's own spelling."""
    own = key[:2] == _ARGS or key in _NAMED
    return (*key, name if own or isinstance(name, int) else fold_key(name))


def folded(key: Key) -> Key:
    result: Key = ()
    for part in key:
        result = child(result, part)
    return result


def dotted(key: Key) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part!s:.100}" for part in key).removeprefix(".")


def parse(text: str, name: str, root: Key = (), *, guessed: bool = False) -> tuple[Any, dict[Key, int]]:
    """The data in `text`, and the line of each folded key.

    `name` is that of its file, or of the flag that gives it to the key `root`. Its encoding may be `guessed`.
    """
    reader = _Reader(guessed)
    try:
        return reader.value(compose(text, len(root)), folded(root), root, 1), reader.lines
    except Fault as fault:
        place = name if root else f"{name}:{fault.line}"
        doubt = guessed and not str(fault).isascii() and "UTF-8" not in str(fault)
        raise ConfigError(f"{place}: {fault}" + " The file is not in UTF-8: save it so." * doubt) from None


class _Reader:
    """Each value is read under its folded `key`; `path` is the same as the user spelled it."""

    def __init__(self, guessed: bool) -> None:
        self.guessed = guessed
        self.lines: dict[Key, int] = {}

    def value(self, node: Node, key: Key, path: Key, line: int) -> Any:
        if not isinstance(node, Collection):
            return self.scalar(node, key, path, line)
        if node.comma:
            raise Fault(
                line,
                f"{dotted(path)} holds {node.comma}: the comma is ambiguous. {_PLAINLY}, "
                "and put a space after every comma between two items.",
            )
        if node.is_mapping:
            return self.mapping(node, key, path)
        items = []
        for index, (item, own_line) in enumerate(zip(node.items, node.lines, strict=True)):
            if own_line != line and (isinstance(item, Collection) or len(node.items) <= 10_000):
                self.lines[(*key, index)] = own_line
            items.append(self.value(item, (*key, index), (*path, index), own_line))
        return items

    def scalar(self, text: str, key: Key, path: Key, line: int) -> Any:
        if self.guessed:
            self.refuse_guess(text, key, path, line)
        if isinstance(text, Quoted) or (key[:2] in _VERBATIM and (key[2:] or text.lower() not in ("", "~", "null"))):
            return str(text)
        if _INTEGER.fullmatch(text):
            return int(text)
        if (number := read_number(text)) is not None:
            if text.endswith(".000") and (key in _TYPED or (key[:2] == _VARIABLES and len(key) == 4)):
                return text  # 10.000 is ten as a real number, but ambiguous as a count: the setting's type decides
            digits = text.replace("_", "").replace("\u2212", "-")
            return int(digits) if _INTEGER.fullmatch(digits) else number
        if _SEPARATED.fullmatch(text):
            mark = "comma" if "," in text else "separator"
            raise Fault(
                line,
                f"{dotted(path)} = {text:.100}: the {mark} is ambiguous. {_PLAINLY}, "
                "a list in [brackets], or text in quotes.",
            )
        return _WORDS.get(text.lower(), text)

    def refuse_guess(self, text: str, key: Key, path: Key, line: int) -> None:
        """A wrong guess at a file name shows itself, but this text would be passed on unnoticed."""
        if key[:2] in (_ARGS, _VARIABLES, _COMMAND) and not text.isascii() and read_number(text) is None:
            raise Fault(
                line,
                f"{dotted(path)}: the file is not in UTF-8, so the letters of {text!r:.100} depend on "
                "its code page. Save it with the encoding UTF-8.",
            )

    def mapping(self, node: Collection, key: Key, path: Key) -> dict[Any, Any]:
        data: dict[Any, Any] = {}
        for own_key, (name, item, line) in self.entries(node, key, path).items():
            if self.guessed:
                self.refuse_guess(name, own_key, path, line)
            if key or not name.startswith(("x-", ".", "$schema")):  # those hold anchors, or are for editors
                self.lines[own_key] = line
                data[str(name)] = self.value(item, own_key, (*path, name), line)
        if key[:2] == _ARGS and key[2:] and all(type(n) is str and _INTEGER.fullmatch(n) for n in node.items[::2]):
            numbered = {int(name): item for name, item in data.items()}
            return numbered if len(numbered) == len(data) else data
        return data

    def entries(self, node: Collection, key: Key, path: Key) -> dict[Key, tuple[str, Node, int]]:
        """The name, value and line under each key. An own key wins over a merged one, however either is spelled."""
        own: dict[Key, tuple[str, Node, int]] = {}
        merged: dict[Key, tuple[str, Node, int]] = {}
        for name, item, line in zip(node.items[::2], node.items[1::2], node.lines[::2], strict=True):
            if isinstance(name, Collection):
                raise Fault(line, f'{dotted(path)}: a key must be a word. A placeholder needs quotes: "{{{{name}}}}".')
            if name == "<<" and not isinstance(name, Quoted):
                for source in item.items if isinstance(item, Collection) and not item.is_mapping else [item]:
                    if not (isinstance(source, Collection) and source.is_mapping):
                        raise Fault(line, "`<<` merges mappings only. Name one by its anchor, as in `<<: *base`.")
                    if source.comma:
                        self.value(source, key, path, line)  # refuses it
                    merged |= {k: entry for k, entry in self.entries(source, key, path).items() if k not in merged}
            elif (own_key := child(key, str(name))) in own:
                first, _, first_line = own[own_key]
                shown = "" if isinstance(item, Collection) else f" = {item:.100}"
                raise Fault(
                    line, f"{dotted((*path, name))}{shown}: repeats {first} of line {first_line}. Keep one of the two."
                )
            elif item == "" and key[:2] == _ARGS and re.fullmatch(r"\w+[:=]\S+", name) and type(name) is str:
                raise Fault(line, f"{dotted(path)} holds {name}. Write `name: value`, with a space after the colon.")
            else:
                own[own_key] = name, item, line
        return merged | own
