"""The closing summary, as plain text."""

import math
import textwrap

from psocli.runner.result import Result
from psocli.views.advice import advise
from psocli.views.answer import Answer
from psocli.views.wording import figure, label, printable

WIDTH = 79
MAX_VARIABLES = 30  # beyond this, only the first few are shown
FIRST_FEW = 10
DIGITS = 10
MARGIN = len("Constraints: ")


def summary(result: Result) -> str:
    answer = Answer(result.config, result.state, result.folder)
    lines = [f"Best value: {answer.headline()}", "", *_variables(answer), ""]
    lines += [_wrapped(text, f"{name}:".ljust(MARGIN)) for name, text in answer.facts().items()]
    places = {"Folder:": result.folder, "Best files:": answer.files}
    lines += [f"{name:{MARGIN}}{path}" for name, path in places.items() if path]
    for advice in advise(answer):
        lines += ["", _wrapped(advice.text), *([f"  {advice.command}"] if advice.command else [])]
    return printable("\n".join(lines)) + "\n"


def _variables(answer: Answer) -> list[str]:
    count = len(answer.values)
    shown = range(count if count <= MAX_VARIABLES else FIRST_FEW)
    names = [label(answer.names[index], 60) for index in shown]
    values = [_value(answer, index) for index in shown]
    name_width, value_width = (max(map(len, column), default=0) for column in (names, values))
    lines = [
        f"  {names[index]:{name_width}} = {values[index]:{value_width}}  {answer.remark(index)}".rstrip()
        for index in shown
    ]
    if len(shown) < count:
        lines.append(f"  and {count - len(shown)} more" + (", in result.json" if answer.folder else ""))
    return lines


def _value(answer: Answer, index: int) -> str:
    """With more digits for a variable whose range is narrow beside its size."""
    value, digits = answer.values[index], DIGITS
    lower, upper = answer.bounds
    if isinstance(value, float) and 0 < upper[index] - lower[index] < abs(value):
        digits = min(17, DIGITS + int(math.log10(abs(value) / (upper[index] - lower[index]))))
    return label(figure(value, digits), 60)


def _wrapped(text: str, head: str = "") -> str:
    indent = " " * len(head)
    return textwrap.fill(
        text, WIDTH, initial_indent=head, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
