import pytest

from psocli.store import files


@pytest.fixture(autouse=True)
def without_waiting_for_the_disk():
    with files.unsynced(3600):
        yield
