"""Trials in columns are the trials that a row at a time gives."""

import numpy as np
import pandas as pd
import pytest

from bregflow.experiments.kinds.phase import KIND, Phase
from bregflow.experiments.spec.loading import load_spec
from bregflow.experiments.trials import columns
from bregflow.store.columns import Columns, as_columns
from bregflow.store.ledger import Ledger

CASES = [
    {"matrix": ["gaussian", "orthogonal", "spherical"], "domain": ["signed", "nonnegative"]},
    {"matrix": "bernoulli", "n": 12, "signal": "signs"},
    {"matrix": ["dct", "sparse"], "signal": "uniform"},
]


@pytest.mark.parametrize("judge", ["solver", "proof"])
@pytest.mark.parametrize("problem", CASES)
def test_columns_and_rows_agree(tmp_path, monkeypatch, problem, judge):
    monkeypatch.setattr(columns, "_BATCH_ENTRIES", 200)
    spec = load_spec(
        {"trials": 7, "judge": judge, "problem": {"n": 50, "delta": [0.3, 0.6], "rho": [0.1, 0.5]} | problem}
    )
    (block,) = KIND.plan(spec, ledger := Ledger(tmp_path))
    fast = KIND.work(spec, block.task, ledger.store)
    monkeypatch.setattr(Phase, "in_columns", lambda *_: False)
    slow = as_columns(KIND.work(spec, block.task, ledger.store))
    assert isinstance(fast, Columns) and list(fast.frame) == list(slow.frame)
    assert 0 < fast.frame["success"].mean() < 1 and (fast.frame["seconds"] > 0).all()
    # Rounding in b can change the path, and with ties the optimum that it ends at.
    tied = problem["matrix"] != CASES[0]["matrix"] and judge == "solver"
    loose = [
        "seconds",
        "iterations",
        "products",
        "algorithm",
        *["success", "error", "x_support.length", "x_values.length"] * tied,
    ]
    pd.testing.assert_frame_equal(fast.frame.drop(columns=loose), slow.frame.drop(columns=loose), atol=1e-9)
    assert list(fast.vectors) == list(slow.vectors)
    for name in fast.vectors.keys() - (["x_support", "x_values"] if tied else []):
        np.testing.assert_allclose(fast.vectors[name], slow.vectors[name], atol=1e-9, strict=True)
    if tied:
        assert abs(fast.vectors["x_values"]).sum() == pytest.approx(abs(slow.vectors["x_values"]).sum())
