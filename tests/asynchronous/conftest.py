import pytest

from psocli.runner import budget


@pytest.fixture
def all_workers(monkeypatch):
    """However small the budget."""
    monkeypatch.setattr(budget, "MIN_ROUNDS", 1)
