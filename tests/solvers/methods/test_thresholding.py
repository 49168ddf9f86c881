"""CoSaMP, NIHT and HTP, step by step against their papers written out in plain NumPy."""

from itertools import islice

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import bregflow

pytestmark = pytest.mark.filterwarnings("ignore::bregflow.ConvergenceWarning")


def keep(v, k):
    return np.where(abs(v) >= np.sort(abs(v))[-k], v, 0)


def fit(A, b, mask):
    return np.linalg.pinv(A * mask) @ b * mask


def cosamp(A, b, k, x=0):
    while True:
        proxy = A.conj().T @ (b - (A * x).sum(axis=1))
        yield (x := keep(fit(A, b, (keep(proxy, 2 * k) != 0) | (x != 0)), k))


def htp(A, b, k, x=0):
    while True:
        yield (x := fit(A, b, keep(x + A.conj().T @ (b - (A * x).sum(axis=1)), k) != 0))


def niht(A, b, k, c=0.01, kappa=2):
    norm, x, support = np.linalg.norm, np.zeros_like(A[0]), keep(A.conj().T @ b, k) != 0
    while True:
        g = A.conj().T @ (b - A @ x)
        mu = (norm(g * support) / norm(A @ (g * support))) ** 2
        new = keep(x + mu * g, k)
        while ((new != 0) != support).any() and mu > (1 - c) * (norm(new - x) / norm(A @ (new - x))) ** 2:
            mu /= kappa * (1 - c)
            new = keep(x + mu * g, k)
        x, support = new, new != 0
        yield x


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize(("k", "form"), [(9, np.asarray), (9, aslinearoperator), (18, np.asarray)])
@pytest.mark.parametrize("paper", [cosamp, niht, htp])
def test_the_iterates_are_those_of_the_paper(planted, paper, k, form, complex_):
    A, x, _ = planted(40, 100, 25, 1, complex_)
    A, seen = A / np.linalg.norm(A, axis=0), []
    options = {"method": paper.__name__, "sparsity": k, "max_iterations": 8}
    bregflow.solve(form(A), A @ x, callback=lambda progress: seen.append(progress.x), **options)
    assert len(seen) >= 2
    # On an operator, conjugate gradients solve the normal equations to 1e-4, and those lose two digits.
    accuracy = 1e-9 if form is np.asarray else 1e-2
    np.testing.assert_allclose(seen, list(islice(paper(A, A @ x, k), len(seen))), atol=accuracy)


@pytest.mark.parametrize("method", ["cosamp", "niht", "htp"])
def test_too_low_a_sparsity_is_a_failure_and_a_higher_one_is_not(planted, method):
    A, x, b = planted(80, 160, 6)
    low, high, absurd = (bregflow.solve(A, b, method=method, sparsity=k) for k in (5, 10, 1000))
    assert (low.status, np.count_nonzero(low.x)) == ("not_sparse", 5)
    assert (high.status, absurd.status) == ("fitted", "not_sparse")
    np.testing.assert_allclose(high.x, x, atol=1e-7)
