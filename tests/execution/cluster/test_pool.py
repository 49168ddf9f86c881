"""The map over tasks, on workers that are threads of this process."""

import asyncio
import operator
import time
from contextlib import closing

import numpy as np
import pytest
from distributed import KilledWorker, LocalCluster

import bregflow
from bregflow.execution.cluster import connection
from bregflow.execution.cluster.pool import WorkerPool
from bregflow.execution.right_hand_sides import solve_columns
from bregflow.solvers.dispatch import Request
from bregflow.solvers.options import SolverOptions


def cluster_of(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


@pytest.fixture(scope="module")
def pool():
    with cluster_of(1) as cluster, closing(WorkerPool(None, cluster.scheduler_address)) as pool:
        yield pool


def after(seconds, label):
    time.sleep(seconds)
    return label, seconds


def test_results_keep_their_order_and_few_items_are_taken_ahead(pool):
    delays, taken = [0.3, *np.random.default_rng(0).uniform(0, 0.005, 30)], []
    items = (taken.append(delay) or delay for delay in delays)
    for done, (item, result) in enumerate(pool.map(after, items, "shared")):
        assert result == ("shared", item) == ("shared", delays[done])
        assert len(taken) <= done + 6
    assert done == 30


def test_unordered_results_do_not_wait_for_an_earlier_task(pool, tmp_path):
    def hold_the_first(item):
        while not item and not (tmp_path / "go").exists():
            time.sleep(0.01)
        return item

    mapped = pool.map(hold_the_first, range(20), ordered=False)
    assert sorted(next(mapped)[1] for _ in range(19)) == list(range(1, 20))
    (tmp_path / "go").touch()
    assert list(mapped) == [(0, 0)]


def test_closing_the_map_takes_its_tasks_off_the_scheduler(pool):
    mapped, client = pool.map(time.sleep, [0, *[0.1] * 20]), pool.connection().client
    next(mapped)
    mapped.close()
    assert list(pool.map(abs, [-1])) == [(-1, 1)]
    assert not any(client.processing().values())


def test_a_failure_ends_the_map_or_is_its_items_result(pool):
    with pytest.raises(bregflow.RunError, match="a task failed on its worker: ZeroDivisionError"):
        list(pool.map(operator.truediv, [1], 0))
    results = dict(pool.map(lambda item: 1 / item, [2, 0, 4], return_exceptions=True))
    assert (results[2], type(results[0]), results[4]) == (0.5, ZeroDivisionError, 0.25)
    with pytest.raises(bregflow.InputError, match="workers is -1"):
        list(pool.map(WorkerPool, [-1], None))


@pytest.mark.parametrize("ordered", [True, False])
def test_a_task_blamed_for_a_dead_worker_is_tried_again_alone(pool, monkeypatch, ordered):
    blamed, outcome = [3, 4, 4], connection._outcome

    async def blame(future):
        if (result := await outcome(future)) not in blamed:
            return result
        blamed.remove(result)
        return KilledWorker("task", None, 1)

    monkeypatch.setattr(connection, "_outcome", blame)
    results = dict(pool.map(int, range(12), ordered=ordered, return_exceptions=True))
    assert (list(results) if ordered else sorted(results)) == list(range(12))
    assert isinstance(results.pop(4), KilledWorker)
    assert list(results) == list(results.values())


@pytest.mark.parametrize(
    "work",
    [
        lambda file: bregflow.recover(np.where(np.arange(64) % 9, 1.0, np.nan), scheduler=file),
        lambda file: solve_columns(np.eye(2), np.eye(2), Request(SolverOptions()), scheduler=file),
    ],
    ids=["recover", "right-hand sides"],
)
def test_a_cluster_with_no_worker_is_waited_for_as_long_as_its_file_says(tmp_path, work):
    with cluster_of(0) as cluster:
        (tmp_path / "cluster.toml").write_text(f'scheduler = "{cluster.scheduler_address}"\nwait = "100 ms"')
        with pytest.raises(bregflow.RunError, match="has had no worker for"):
            work(tmp_path / "cluster.toml")


def test_so_is_one_that_loses_its_last_worker_with_a_result(tmp_path, monkeypatch):
    outcome = connection._outcome
    with cluster_of(1) as cluster:

        async def lose(future):
            await future.exception()
            await asyncio.to_thread(cluster.sync, cluster.workers[0].close)
            return await outcome(future)

        monkeypatch.setattr(connection, "_outcome", lose)
        (tmp_path / "cluster.toml").write_text(f'scheduler = "{cluster.scheduler_address}"\nwait = "100 ms"')
        with (
            closing(WorkerPool(None, tmp_path / "cluster.toml")) as pool,
            pytest.raises(bregflow.RunError, match="has had no worker for"),
        ):
            list(pool.map(abs, [1]))
