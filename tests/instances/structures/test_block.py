import re

import numpy as np
import pytest

import bregflow
from bregflow.dashboard.views import predictions
from bregflow.experiments.spec.changes import differences
from bregflow.experiments.spec.loading import load_spec
from bregflow.instances.structures.block import BlockSparse
from bregflow.theory import critical_rho

PROBLEM = {"n": 40, "delta": 0.5, "rho": 0.4, "structure": "block", "block_size": 4}
DELTAS = [0.1, 0.25, 0.5, 0.75]
# By numerical integration of the statistical dimension.
RHOS = {
    2: [0.2643, 0.3456, 0.4579, 0.5898],
    4: [0.3349, 0.4107, 0.5102, 0.6254],
    8: [0.3928, 0.4586, 0.5440, 0.6457],
}


@pytest.mark.parametrize("size", RHOS)
def test_the_transition_has_its_known_values(size):
    np.testing.assert_allclose(
        critical_rho(DELTAS, BlockSparse(size).theory("signed")), RHOS[size], atol=6e-5
    )
    np.testing.assert_allclose(
        critical_rho(DELTAS, BlockSparse(size // 2).theory("complex")), RHOS[size], atol=6e-5
    )


def test_blocks_of_one_are_sparse_and_long_blocks_near_the_limit_of_counting():
    np.testing.assert_allclose(critical_rho(DELTAS, BlockSparse(1).theory("signed")), critical_rho(DELTAS))
    one = BlockSparse(1).theory("nonnegative")
    np.testing.assert_allclose(critical_rho(DELTAS, one), critical_rho(DELTAS, "nonnegative"))
    # With endless blocks, δ = 2ε − ε².
    limit = (1 - np.sqrt(1 - np.array(DELTAS))) / DELTAS
    np.testing.assert_allclose(critical_rho(DELTAS, BlockSparse(10**5).theory("signed")), limit, atol=1e-3)


def test_a_signal_fills_whole_blocks_and_its_figure_has_their_curve(tmp_path):
    run = bregflow.run({"trials": 1, "problem": PROBLEM}, tmp_path, workers=0)
    assert sorted(np.count_nonzero(run.instance(0).x0.reshape(-1, 4), axis=1)) == [0] * 8 + [4, 4]
    (line,) = predictions.over_plane(run.cells)
    assert line.name == "theory: group norm, blocks of 4"
    assert np.interp(0.5, line.x, line.y) == pytest.approx(RHOS[4][2], abs=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"block_size": 3}, "problem.structure: block_size = 3 must divide n = 40"),
        ({"block_size": 0}, "problem.block_size: should be greater than or equal to 1"),
        ({"block_size": [2, 4]}, "problem.block_size: should be a valid integer"),
        ({"block_size": None}, "problem.block_size: is required"),
        ({"structure": None}, 'problem.block_size: needs structure = "block"'),
        ({"structure": "blocks"}, "did you mean 'block'"),
        ({"delta": [0.05, 0.5]}, "less than one block"),
        ({"rho": None, "k": 6}, "6 must be a multiple of 4"),
    ],
)
def test_a_wrong_key_is_refused(change, message):
    with pytest.raises(bregflow.InputError, match=re.escape(message)):
        load_spec({"problem": {key: value for key, value in (PROBLEM | change).items() if value is not None}})


def test_what_knows_only_the_l1_norm_is_refused(tmp_path):
    with pytest.raises(bregflow.InputError, match="structure"):
        bregflow.run({"problem": PROBLEM, "solver": {"method": "omp"}}, tmp_path, workers=0)


def test_a_store_has_one_structure_and_the_default_is_not_stored():
    plain = {"n": 40, "delta": 0.5, "rho": 0.4}
    sparse, named, fours, twos = (
        load_spec({"problem": problem})
        for problem in (plain, plain | {"structure": "Sparse"}, PROBLEM, PROBLEM | {"block_size": 2})
    )
    assert named.as_json() == sparse.as_json()
    assert "structure" not in named.as_json()["problem"]
    for new, old in ((fours, sparse), (sparse, fours), (twos, fours)):
        assert len(list(differences(new, [old]))) == 1


@pytest.mark.slow
def test_the_measured_transition_at_n_400_is_near_theory(tmp_path):
    spec = {"search": "nested", "trials": 40, "problem": PROBLEM | {"n": 400}}
    fit = bregflow.run(spec, tmp_path, workers=0).transition.iloc[0]
    assert fit["rho50"] == pytest.approx(fit["theory"], rel=0.03)
