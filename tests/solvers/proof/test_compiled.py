import numpy as np
import pytest

from bregflow.experiments.trials.certificates import proves_failure, proves_success
from bregflow.solvers.basis_pursuit.compiled import stored
from bregflow.solvers.proof import Prover, compiled, critical_sparsity
from tests.solvers.plain_kernels import long_step_simplex


def instance(m, n, seed, nonnegative=False):
    random = np.random.default_rng(seed)
    signs = np.ones(m) if nonnegative else random.choice([-1.0, 1.0], m)
    return random.standard_normal((m, n)), random.permutation(n)[:m].copy(), signs


@pytest.mark.parametrize(("m", "n"), [(2, 9), (16, 32), (33, 40), (50, 130)])
def test_a_verdict_is_whether_the_plain_simplex_method_finds_a_minimum(m, n):
    for k in range(1, m + 1, 1 + m // 10):
        A, order, signs = instance(m, n, k)
        lower, upper = -np.ones(n), np.ones(n)
        lower[order[:k]] = upper[order[:k]] = signs[:k]
        is_bounded = (
            long_step_simplex(A, np.random.default_rng(0).standard_normal(m), lower, upper)[1] is not None
        )
        found = compiled.critical(stored(A), order[:k], signs[:k], False, (k, k, k))
        assert (found.recovered, found.failed) == ((k, k + 1) if is_bounded else (k - 1, k))


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("guess", [1, 20, 40])
def test_the_walk_proves_both_sides_of_the_provers_step(nonnegative, guess):
    closed = 0
    for seed in range(5):
        A, order, signs = instance(40, 90, seed, nonnegative)
        k, failed, y, h, *_ = compiled.critical(stored(A), order, signs, nonnegative, (1, guess, 40))
        if failed == k + 1:
            closed += 1
            assert (k, failed) == critical_sparsity(Prover(A, nonnegative=nonnegative), order, signs)[:2]
            assert proves_success(A, order[:k], signs[:k], y, nonnegative)
            assert proves_failure(A, order[:failed], signs[:failed], h, nonnegative)
    assert closed >= 4  # Rounding can leave a side open, for the prover.


def test_ties_and_dependent_columns_are_never_called_a_success():
    decided = 0
    for seed in range(300):
        A, order, signs = instance(6, 14, seed)
        A, k = np.sign(A), 1 + seed % 4
        found = compiled.critical(stored(A), order[:k], signs[:k], False, (k, k, k))
        assert found.recovered < k or proves_success(A, order[:k], signs[:k], found.y, False)
        assert found.failed > k or proves_failure(A, order[:k], signs[:k], found.h, False)
        decided += found.failed == found.recovered + 1
    assert 100 < decided < 300
