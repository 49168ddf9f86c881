import numpy as np

from bregflow.signals.models.base import Measurements
from bregflow.signals.models.projections import FourierCoefficients


def test_a_fourier_mask_keeps_its_centre_and_whole_complex_coefficients():
    random, model = np.random.default_rng(3), FourierCoefficients(32)
    x = random.standard_normal((32, 32))
    kept = model.priority(random.random(x.shape)) < 0.25
    assert kept.mean() == 0.25
    assert kept[0, 0]
    assert kept[:4, :4].mean() > 3 * kept[12:20, 12:20].mean()
    measured = Measurements(x, model)
    seen = np.fft.fft2(measured.backward(measured.forward(x) * kept))
    # An odd count of kept coefficients can split one pair.
    assert np.isclose(seen, np.fft.fft2(x) * kept).sum() >= x.size - 2
