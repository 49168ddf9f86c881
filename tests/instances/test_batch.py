"""A batch draws what each of its recipes does."""

import numpy as np
import pytest

from bregflow.instances import generators
from bregflow.instances.amplitudes import SIGNALS
from bregflow.instances.batch import Batch
from bregflow.instances.instance import draw
from bregflow.instances.matrices import MATRICES
from bregflow.instances.recipe import Recipe, generator_of

BATCHED = [name for name, ensemble in MATRICES.items() if ensemble.batched]


@pytest.mark.parametrize("domain", ["signed", "nonnegative"])
@pytest.mark.parametrize(
    ("matrix", "signal"),
    [*((name, "gaussian") for name in BATCHED), *(("gaussian", name) for name in SIGNALS)],
)
def test_every_ensemble(matrix, signal, domain):
    for n, m, k in (2, 1, 1), (33, 17, 5), (130, 90, 90):
        batch = Batch(7, matrix, signal, domain, n, m, k, 98, count=4)
        for i, (A, checksum, x) in enumerate(zip(*batch.matrices(), batch.signals(), strict=True)):
            alone = draw(Recipe(7, matrix, signal, domain, n, m, k, 98 + i))
            assert checksum == alone.checksum
            np.testing.assert_array_equal(A, alone.A)
            np.testing.assert_array_equal(x, alone.x0)


def test_the_kernels_are_in_use_and_draw_as_numpy_does_with_its_rare_branches():
    assert generators._is_faithful()
    seeds = np.random.default_rng(0).integers(2**32, size=(300, 4), dtype=np.uint32)
    for dtype in np.float32, np.float64:
        expected = [generator_of(seed).standard_normal(5000, dtype) for seed in seeds]
        np.testing.assert_array_equal(generators.Generators(seeds).standard_normal((5000,), dtype), expected)


def test_numpy_draws_a_row_whose_words_run_out(monkeypatch):
    seeds, words = np.arange(12, dtype=np.uint32).reshape(3, 4), generators.Generators._words
    monkeypatch.setattr(generators.Generators, "_words", lambda self, count: words(self, count // 3))
    np.testing.assert_array_equal(
        generators.Generators(seeds, True).permutation(90),
        [generator_of(seed).permutation(90) for seed in seeds],
    )
    np.testing.assert_array_equal(
        generators.Generators(seeds, True).standard_normal((90,)),
        [generator_of(seed).standard_normal(90) for seed in seeds],
    )
