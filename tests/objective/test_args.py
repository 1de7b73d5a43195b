import numpy as np
import pytest
from support import write

import psocli
from psocli.store.folder import RunFolder

OPTIONS = {"seed": 1, "max_evaluations": 5}


def cost(x, noisy=False, load: float = 1, mesh=1):
    return x[0]


@pytest.mark.parametrize(("args", "wanted"), [({"noisy": "no"}, "true or false"), ({"load": "1200"}, "a number")])
def test_text_that_would_be_misread_is_refused(args, wanted):
    with pytest.raises(psocli.ConfigError, match=f"is text. Write {wanted}"):
        psocli.pso({"fitness": cost, "args": args}, lb=[0], ub=[1], options=OPTIONS)


def test_other_text_passes():
    assert psocli.pso({"fitness": cost, "args": {"mesh": "auto"}}, lb=[0], ub=[1], options=OPTIONS)[2] == 0


def test_an_object_that_the_run_folder_could_not_store_is_not_passed_as_text(tmp_path):
    file = write(tmp_path / "weighted.py", "def cost(x, weights):\n    return x @ weights[0]")
    problem = {"fitness": f"{file}:cost", "args": {"weights": [np.ones(1)]}, "lb": [0], "ub": [1]}
    psocli.pso(problem, options=OPTIONS | {"out": tmp_path / "run"})
    with pytest.raises(psocli.ConfigError, match="was given as a Python object"):
        psocli.pso(RunFolder(tmp_path / "run").source().data["problem"])
