"""`bregflow status`."""

import time
from datetime import timedelta

import bregflow
from bregflow_flows.cli.run_options import Store


def _duration(seconds: float) -> timedelta:
    return timedelta(seconds=max(0, round(seconds)))


def command(store: Store) -> None:
    """Show how far a run has got. It may still be running."""
    from bregflow.experiments.run import problem_lines

    run = bregflow.open_run(store)
    progress, unit = run.progress, run.kind.unit
    percent = 100 * progress.done // max(progress.planned, 1)
    print(
        f"{run.ledger.store.name}: {run.spec.kind} run, {'complete' if progress.complete else 'incomplete'}"
    )
    print(
        f"{progress.done:,} of {progress.planned:,} {unit} ({percent}%), "
        f"{progress.blocks_done:,} of {progress.blocks_planned:,} blocks, "
        f"{_duration(progress.worker_seconds)} of worker time"
    )
    if not progress.complete and progress.rate and progress.last_finished:
        left = _duration((progress.planned - progress.done) / progress.rate)
        print(f"The last block ended {_duration(time.time() - progress.last_finished)} ago.")
        print(f"At {progress.rate:,.1f} {unit} a second, the rest take {left}.")
    for line in problem_lines(run):
        print(line)
