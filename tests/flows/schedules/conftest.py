from datetime import UTC, datetime

import pytest

import bregflow
from bregflow_flows.schedules.scheduled_run import ScheduledRun


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def _in_this_process(spec, store):
    return bregflow.run(spec, store, workers=0), None


@pytest.fixture
def night():
    """The run of a day in January, with no Prefect."""

    def scheduled(day, execute=_in_this_process):
        return ScheduledRun("flow", "name", datetime(2030, 1, day, 2, tzinfo=UTC), execute)

    return scheduled
