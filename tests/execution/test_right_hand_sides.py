import numpy as np
import pytest
from distributed import LocalCluster
from numpy.testing import assert_allclose

from bregflow.errors import InputError
from bregflow.execution import right_hand_sides
from bregflow.execution.cluster import clients
from bregflow.execution.right_hand_sides import solve_columns
from bregflow.solvers.dispatch import Request
from bregflow.solvers.options import SolverOptions

REQUEST = Request(SolverOptions())


@pytest.fixture
def planted():
    """49 columns, so that the last block has a single one."""
    rng = np.random.default_rng(0)
    A, X = rng.normal(size=(24, 40)), np.zeros((40, 49))
    X[rng.integers(0, 40, (2, 49)), np.arange(49)] = rng.normal(size=(2, 49))
    return A, X


@pytest.fixture
def started(monkeypatch):
    """The sizes of the local clusters that were started."""
    sizes, start = [], clients.local_client
    monkeypatch.setattr(clients, "local_client", lambda workers: sizes.append(workers) or start(workers))
    return sizes


@pytest.mark.parametrize(("start_seconds", "workers"), [(np.inf, None), (-1.0, 0)])
def test_work_stays_in_the_process_if_it_is_small_or_told_to(
    planted, started, monkeypatch, start_seconds, workers
):
    monkeypatch.setattr(right_hand_sides, "_START_SECONDS", start_seconds)
    A, X = planted
    assert_allclose(solve_columns(A, A @ X, REQUEST, workers).x, X, atol=1e-10)
    assert not started


def test_work_that_repays_a_cluster_gets_one_and_keeps_its_order(planted, started, monkeypatch):
    monkeypatch.setattr(right_hand_sides, "_START_SECONDS", -1.0)
    monkeypatch.setattr(right_hand_sides, "_cores", lambda: 1)
    A, X = planted
    result = solve_columns(A, A @ X, REQUEST)
    assert started == [1]
    assert_allclose(result.x, X, atol=1e-10)
    assert [column.certified for column in result.columns] == [True] * 49


def test_a_running_scheduler_does_all_the_work(planted, started):
    A, X = planted
    with LocalCluster(
        1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as running:
        result = solve_columns(A, A @ X, REQUEST, scheduler=running.scheduler_address)
        assert running.workers[0].state.executed_count == 5
    assert_allclose(result.x, X, atol=1e-10)
    assert not started


def test_a_fault_is_named_by_its_place_in_the_whole_of_b(planted):
    A, X = planted
    b = A @ X
    b[3, 40] = np.nan
    with pytest.raises(InputError, match=r"b\[3, 40\] is NaN"):
        solve_columns(A, b, REQUEST)
