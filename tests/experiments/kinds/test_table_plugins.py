"""A solver of the user's own in a table of sizes."""

import numpy as np
import pytest

import bregflow
from bregflow.experiments.spec.loading import load_spec

MODULE = """
import numpy as np

def invert(A, b, k, noise_std):
    if k == 2:
        raise ValueError(f"told {noise_std}")
    return np.linalg.solve(A, b)
"""
SOLVERS = [{"method": "auto"}, {"method": "inverse:invert", "label": "mine"}]
SIZE = {"n": 12, "m": 12, "k": 3}


def test_it_is_measured_beside_a_built_in_method_and_replays(tmp_path, monkeypatch):
    (tmp_path / "inverse.py").write_text(MODULE)
    monkeypatch.chdir(tmp_path)
    sizes = [SIZE | {"options": {"tol": 1e-9}}, SIZE | {"k": 2, "noise_std": 0.25}]
    spec = {"kind": "table", "trials": 2, "history": True, "size": sizes, "solver": SOLVERS}
    run = bregflow.run(spec, "a.zarr", workers=0)
    mine = run.trials.query("solver == 'mine'")
    assert list(mine["success"]) == [True, True, False, False]
    assert mine["message"].iloc[-1] == "inverse:invert: ValueError: told 0.25"
    errors = run.table("comparison").query("solver == 'mine' and measure == 'error'")["mean"]
    np.testing.assert_allclose(errors.iloc[0], mine["error"].iloc[:2].mean())
    assert set(run.table("convergence")["solver"]) == {"auto"}
    assert run.replay(mine.iloc[0])[1]["success"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"size": [{"family": "yin_example"}], "solver": SOLVERS}, "methods only"),
        ({"size": [SIZE], "time_limit": 3.0}, "time_limit: in a table is for plug-ins only"),
    ],
)
def test_what_cannot_apply_is_refused(keys, message):
    with pytest.raises(bregflow.InputError, match=message):
        load_spec({"kind": "table", **keys})
