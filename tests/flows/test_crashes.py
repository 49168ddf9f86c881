import os
import subprocess
from types import SimpleNamespace

import pytest

from bregflow.store.ledger import Ledger
from bregflow_flows import crashes


@pytest.fixture
def store(tmp_path):
    ledger = Ledger(tmp_path / "run.zarr")
    ledger.create({})
    return ledger


@pytest.fixture
def flow_run(monkeypatch):
    """A flow run with the labels that a process would give it."""

    def labelled(pid, leased=None, machine=None):
        run = SimpleNamespace(id=object(), run_count=1, labels={})
        client = SimpleNamespace(update_flow_run_labels=lambda _, labels: run.labels.update(labels))
        with monkeypatch.context() as patch:
            patch.setattr(crashes.FlowRunContext, "get", lambda: SimpleNamespace(flow_run=run, client=client))
            patch.setattr(os, "getpid", lambda: pid)
            if machine:
                patch.setattr(crashes, "this_machine", lambda: machine)
            crashes.label(leased)
        return run

    return labelled


@pytest.fixture
def ended():
    with subprocess.Popen(["true"]) as process:
        return process.pid


def test_on_this_machine_a_run_has_crashed_only_if_its_process_has_ended(store, flow_run, ended):
    alive = [flow_run(os.getpid(), store), flow_run(os.getppid())]
    dead = [flow_run(ended, store), flow_run(ended)]
    assert crashes.crashed_among(alive + dead, store) == dead


def test_elsewhere_it_has_crashed_only_if_its_process_held_this_lease(store, flow_run, ended):
    namesake = Ledger(store.store.location)
    namesake.attributes = store.attributes | {"created": 0.0}
    waiting, on_its_own_disk = flow_run(ended, None, "b"), flow_run(1, namesake, "b")
    holder, its_parent = flow_run(1, store, "c"), flow_run(1, None, "c")
    running = [waiting, on_its_own_disk, holder, its_parent]
    assert crashes.crashed_among(running, store) == [holder, its_parent]


def test_a_retry_and_a_run_without_labels_are_left_alone(store, flow_run, ended):
    retry = flow_run(ended, store)
    retry.run_count += 1
    assert crashes.crashed_among([retry, SimpleNamespace(run_count=1, labels={})], store) == []
