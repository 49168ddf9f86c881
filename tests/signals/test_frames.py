import numpy as np
import pytest

from bregflow.operators import adjoint_test
from bregflow.signals.bases import BASES
from bregflow.signals.frames import DICTIONARIES, frame_for
from bregflow.signals.measurements import Measurements
from bregflow.signals.synthesis import Synthesis

SHAPES = [(1,), (37,), (500,), (1, 9), (33, 50)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dictionary", DICTIONARIES)
def test_synthesis_undoes_analysis_in_single_precision(dictionary, shape):
    frame = frame_for(dictionary, shape, 16)
    x = np.random.default_rng(0).standard_normal(frame.shape, np.float32)
    back = frame.synthesize(frame.analyze(x))
    assert back.dtype == np.float32
    np.testing.assert_allclose(back, x, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES[1:])
@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("dictionary", DICTIONARIES)
def test_the_textbook_operator_has_its_adjoint_and_orthonormal_rows(dictionary, basis, shape):
    random = np.random.default_rng(1)
    values = np.where(random.random(shape) < 0.6, 1.0, np.nan)
    A = Synthesis(Measurements(values, BASES[basis](8)), frame_for(dictionary, shape, 16))
    adjoint_test(A)
    y = random.standard_normal(A.shape[0])
    np.testing.assert_allclose(A.matvec(A.rmatvec(y)), y, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", BASES)
def test_a_basis_is_orthonormal_even_with_a_short_last_block(name, shape):
    basis, x = BASES[name](16), np.random.default_rng(2).standard_normal(shape)
    assert np.linalg.norm(basis.forward(x)) == pytest.approx(np.linalg.norm(x))
    np.testing.assert_allclose(basis.inverse(basis.forward(x)), x, atol=1e-12)


def test_a_fourier_mask_keeps_its_centre_and_whole_complex_coefficients():
    random, basis = np.random.default_rng(3), BASES["fourier"](32)
    x = random.standard_normal((32, 32))
    kept = basis.priority(random.random(x.shape)) < 0.25
    assert kept.mean() == 0.25
    assert kept[0, 0]
    assert kept[:4, :4].mean() > 3 * kept[12:20, 12:20].mean()
    seen = np.fft.fft2(basis.inverse(basis.forward(x) * kept))
    # An odd count of kept coefficients can split one pair.
    assert np.isclose(seen, np.fft.fft2(x) * kept).sum() >= x.size - 2
