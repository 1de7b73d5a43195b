"""A small run, and how to look at its folder."""

import json

from psocli.cli.status import status

OPTIONS = {"algorithm": "tabu", "population_size": 3, "tabu_neighbours": 1, "generations": 4}


def counted(expected):
    """The evaluations in the sample's checkpoint. Its journal has two more."""
    return int(expected[1][2]["funccount"])


def shown(capfd, path, **flags):
    capfd.readouterr()
    status(path, as_json=True, **flags)
    return json.loads(capfd.readouterr().out)
