"""Loading configs from text, for the tests of this folder."""

import pytest

from psocli.config.load import load
from psocli.config.source import Source
from psocli.errors import ConfigError

PROBLEM = "problem:\n  fitness: model.py:cost\n  lb: [0, 0]\n  ub: [5, 5]\n"  # four lines


def read(folder, content, *assignments, name="pso.yaml"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    source = Source.read(path)
    for assignment in assignments:
        source.assign(assignment)
    return load(source)


def refusal(folder, content, *assignments):
    """The message, with paths relative to `folder`."""
    with pytest.raises(ConfigError) as caught:
        read(folder, content, *assignments)
    return str(caught.value).replace(f"{folder}/", "")


def from_python(problem, **options):
    return load(Source({"problem": {"fitness": "model.py:cost", **problem}, "options": options}))
