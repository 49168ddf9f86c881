"""Marking flow runs as crashed once their process has gone. Prefect would leave them RUNNING for good.

Each flow run is labelled with its process, and with the store whose lease it holds. On the same machine a
process is looked up. On another it has gone if its lease has passed to this run.
"""

import os
from contextlib import suppress
from typing import Any

import httpx
from prefect import get_client
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun, State
from prefect.context import FlowRunContext
from prefect.states import Crashed

from bregflow.store import nodes
from bregflow.store.lease import is_running, this_machine
from bregflow.store.ledger import Ledger

_PROCESS, _ATTEMPT, _LEASE = "bregflow.process", "bregflow.attempt", "bregflow.lease"
_RUNNING: dict[str, Any] = {"state": {"type": {"any_": ["RUNNING"]}}}


def _store_id(ledger: Ledger) -> str:
    """Machines that share a Prefect server may each have a store of their own at one path."""
    return nodes.digest([ledger.store.location, (ledger.attributes or {}).get("created")])


def label(leased: Ledger | None = None) -> None:
    """Record the current flow run's process, and the store whose lease it holds, if any."""
    if (context := FlowRunContext.get()) and (run := context.flow_run):
        labels: dict[str, Any] = {_PROCESS: f"{os.getpid()} {this_machine()}", _ATTEMPT: run.run_count}
        labels[_LEASE] = _store_id(leased) if leased else ""
        with suppress(httpx.HTTPError):  # no run should fail over this
            context.client.update_flow_run_labels(run.id, labels)


def crashed_among(running: list[FlowRun], leased: Ledger) -> list[FlowRun]:
    """The runs whose process has gone. A retry that has yet to label itself still has the old labels."""
    labelled = [run for run in running if run.labels.get(_ATTEMPT) == run.run_count]
    gone = set()
    for run in labelled:
        pid, _, machine = str(run.labels[_PROCESS]).partition(" ")
        here = machine == this_machine()
        if (here and not is_running(int(pid))) or (not here and run.labels[_LEASE] == _store_id(leased)):
            gone.add(run.labels[_PROCESS])
    return [run for run in labelled if run.labels[_PROCESS] in gone]


def mark_crashed(leased: Ledger) -> None:
    """Call from a flow run that has just taken the store's lease."""
    label(leased)
    ours = FlowFilter.model_validate({"name": {"like_": "bregflow-"}})
    state: State[Any] = Crashed(message="Its process ended without reporting, as after SIGKILL.")
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        running = client.read_flow_runs(flow_filter=ours, flow_run_filter=FlowRunFilter(**_RUNNING))
        for run in crashed_among(running, leased):
            # It may have ended well, and its process with it, since the list was read.
            if client.read_flow_run(run.id).state_id == run.state_id:
                client.set_flow_run_state(run.id, state, force=True)
                tasks = TaskRunFilter.model_validate(_RUNNING | {"flow_run_id": {"any_": [run.id]}})
                for task in client.read_task_runs(task_run_filter=tasks):
                    client.set_task_run_state(task.id, state, force=True)
