"""A dry run: the rows, time and disk that a job would take, from a small sample of its work."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bregflow.execution.runs.runner import Job
from bregflow.execution.runs.worker import compute_block
from bregflow.execution.threads import one_blas_thread
from bregflow.experiments.search import segments
from bregflow.experiments.trials.clock import CLOCK
from bregflow.store.blocks import Block, encode_block
from bregflow.store.columns import Columns, as_columns
from bregflow.store.ledger import Ledger
from bregflow.store.objects import Objects

# Sampling stops at either limit, but takes one sample however long that is.
_SAMPLE_SECONDS = 5.0
_MOST_SAMPLES = 200
# Stepping round a circle by this fraction of it leaves no large gap, wherever one stops.
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class DryRun:
    """What is left to do. `seconds` are one worker's, on this machine, and `sampled` is a number of rows."""

    rows: int
    blocks: int
    seconds: float
    disk_bytes: float
    files: int
    sampled: int


def estimate(job: Job) -> DryRun:
    """Plan the whole spec in a scratch store, and sample it there. The job's own store is only read."""
    kind, spec = job.kind, job.spec
    job.pool.check_memory()
    with tempfile.TemporaryDirectory(prefix="bregflow-") as folder:
        scratch = Ledger(folder)
        blocks = _first_rows(job, scratch)
        first = sum(block.rows for block in blocks)
        whole, ledger = kind.expected_rows(spec, first), job.ledger
        if job.redo:
            kept = (segments.without(ledger.planned[id_].block, job.redo) for id_ in ledger.whole)
            rows = max(
                whole - sum(part[0].rows for part in kept if part), whole // len(spec.as_json()["solver"])
            )
        elif ledger.planned and not ledger.pending and not scratch.planned:
            added = sum(block.rows for block in job.next_round())
            rows = added and max(added, whole - ledger.rows_done)
        else:
            rows = max(whole - ledger.rows_done, ledger.rows_planned - ledger.rows_done)
        if not rows or not first:
            return DryRun(0, 0, 0.0, 0.0, 0, 0)
        kind.warm_up(spec)
        seconds, size, files, sampled = _sample(job, blocks, scratch.store)
        beside = sum(scratch.store.sizes("").values())
    scale = rows / first
    count = max(1, round(len(blocks) * scale))
    return DryRun(rows, count, seconds * scale, size * scale + beside, count * files, sampled)


def _first_rows(job: Job, scratch: Ledger) -> list[Block]:
    """The first round that has rows. Those before it only make choices, and have to be computed."""
    scratch.create(job.spec.as_json())
    job.kind.prepare(job.spec, scratch)
    while True:
        new = [block for block in job.kind.plan(job.spec, scratch) if block.id not in scratch.planned]
        if not new or any(block.rows for block in new):
            return [block for block in new if block.rows]
        scratch.extend(job.spec.as_json(), new)
        for planned in scratch.pending:
            compute_block(scratch.store, planned)
        scratch.refresh()


def _sample(job: Job, blocks: Sequence[Block], store: Objects) -> tuple[float, float, int, int]:
    """The seconds and bytes of all `blocks`, the files of one, and the number of rows sampled.

    Blocks are about equal work, so sampling them evenly spends the time where the run will.
    """
    taken: list[Columns] = []
    seconds: list[float] = []
    raw_bytes, start = [], CLOCK.seconds()
    while len(seconds) < _MOST_SAMPLES and (not seconds or CLOCK.seconds() - start < _SAMPLE_SECONDS):
        number, place = divmod((0.5 + len(seconds) * _GOLDEN) % 1 * len(blocks), 1)
        block, before = blocks[int(number)], CLOCK.seconds()
        with one_blas_thread():
            rows = job.kind.work(job.spec, job.kind.sample(job.spec, block.task, place), store)
        spent, columns = CLOCK.seconds() - before, as_columns(rows)
        seconds.append(spent * block.rows / len(columns.frame))
        raw_bytes.append(_raw_bytes(columns) * block.rows / len(columns.frame))
        taken.append(columns)
    names = dict.fromkeys(name for _, vectors in taken for name in vectors)
    sample = Columns(
        pd.concat([frame for frame, _ in taken]),
        {name: np.concatenate([vectors[name] for _, vectors in taken if name in vectors]) for name in names},
    )
    contents = encode_block(*sample)
    fixed = sum(len(content) for key, content in contents.items() if key.endswith(".json"))
    compression = (sum(map(len, contents.values())) - fixed) / _raw_bytes(sample)
    # The header and the plan's two entries together are about as long as the arrays' metadata.
    size = len(blocks) * (float(np.mean(raw_bytes)) * compression + 2 * fixed)
    return len(blocks) * float(np.mean(seconds)), size, len(contents) + 1, len(sample.frame)


def _raw_bytes(columns: Columns) -> int:
    return int(8 * columns.frame.size + sum(vector.nbytes for vector in columns.vectors.values()))
