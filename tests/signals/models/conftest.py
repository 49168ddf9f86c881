import pytest

from bregflow.signals.selection import planning


@pytest.fixture(autouse=True)
def few_folds(monkeypatch):
    """These tests are of the models. One fold calls on them as fully as many do."""
    monkeypatch.setattr(planning, "_CHOICE_FOLDS", (1, *planning._CHOICE_FOLDS[1:]))
    monkeypatch.setattr(planning, "_ESTIMATE_FOLDS", (1, *planning._ESTIMATE_FOLDS[1:]))
