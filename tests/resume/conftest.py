import pytest
from folder_support import OPTIONS, counted
from resume_support import Killed, bumpy, contents, dying, outcome, problem, run

from psocli.store import files


@pytest.fixture(autouse=True)
def without_waiting_for_the_disk():
    with files.unsynced(3600):
        yield


class Sample(tuple):
    def __repr__(self):
        return "sample"


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """The files of a run that died in its generation 3, the outcome it should come to, and a place to try."""
    root = tmp_path_factory.mktemp("sample")
    run(root / "whole", problem(), **OPTIONS)
    with pytest.raises(Killed):
        run(root / "run", problem(dying(bumpy, counted(outcome(root / "whole")) + 3)), **OPTIONS)
    return Sample((contents(root / "run"), outcome(root / "whole"), root / "run"))
