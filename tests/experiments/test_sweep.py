"""What all sweeps share."""

import pytest

import bregflow
from bregflow.experiments import sweep
from bregflow.experiments.specs import kind_of, load_spec
from bregflow.store.ledger import Ledger


@pytest.mark.parametrize(
    "keys",
    [
        {"problem": {"n": 20, "delta": 0.5, "rho": 0.1}},
        {"kind": "table", "size": [{"n": 20, "m": 10, "k": 1}]},
    ],
)
def test_a_worker_loads_its_kernels_once_and_before_it_times_a_trial(keys, tmp_path, monkeypatch):
    spec, ledger = load_spec({"trials": 1, **keys}), Ledger(tmp_path / "a.zarr")
    (block,) = kind_of(spec).plan(spec, ledger)
    sizes, solve = [], bregflow.solve
    monkeypatch.setattr(sweep, "_warm", set())
    monkeypatch.setattr(
        bregflow, "solve", lambda A, b, **keys: sizes.append(A.shape[1]) or solve(A, b, **keys)
    )
    for _ in range(2):
        assert len(kind_of(spec).work(spec, block.task, ledger.store)) == 1
    assert sizes == [64, 64, 20, 20]
