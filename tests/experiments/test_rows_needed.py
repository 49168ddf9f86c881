from itertools import islice

import numpy as np
import pytest
from scipy.special import ndtri

from bregflow.experiments import rows_needed
from bregflow.theory import measurements_needed


@pytest.mark.parametrize("domain", ["signed", "nonnegative"])
def test_gaussian_rows_need_what_the_formula_says(domain):
    A = np.random.default_rng(0).standard_normal((120, 100))
    sample = np.array(list(islice(rows_needed.least_rows(A, 8, domain), 40)))
    (_, lower, upper), extrapolated = rows_needed.rows_for(sample, 0.5)
    assert lower <= measurements_needed(100, 8, 0.5, domain) <= upper < lower + 7
    assert not extrapolated


def test_rows_that_see_only_some_entries_never_suffice():
    assert list(islice(rows_needed.least_rows(np.eye(10, 40), 8, "signed"), 3)) == [np.inf] * 3


@pytest.mark.parametrize("size", [30, 400])
def test_the_interval_of_the_99_percent_point_covers_it(size):
    samples = np.random.default_rng(0).normal(1000, 50, (300, size))
    found = [rows_needed.rows_for(sample, 0.99) for sample in samples]
    assert {extrapolated for _, extrapolated in found} == {size == 30}
    assert 0.93 < np.mean([lower <= 1000 + 50 * ndtri(0.99) <= upper for (_, lower, upper), _ in found]) < 1


def test_parallel_columns_are_found_across_the_parts_of_the_gram_matrix(monkeypatch):
    monkeypatch.setattr(rows_needed, "_PAIRS_AT_ONCE", 200)
    A = np.random.default_rng(0).standard_normal((60, 50))
    A[:, 1], A[:, 43], A[:, 9] = -3 * A[:, 0], A[:, 7] + 0.1 * A[:, 8], 0
    (*first, same), (*second, near) = rows_needed.parallel_columns(A)
    assert (first, second) == ([0, 1], [7, 43])
    assert near < 0.999 < same
