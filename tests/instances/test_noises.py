import numpy as np
import pytest
from scipy.stats import kurtosis

from bregflow.instances.noises import NOISES, add_noise


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.parametrize("snr_db", [-10, 3, 20, 120])
def test_the_snr_is_exactly_as_asked(name, snr_db):
    generator = np.random.default_rng(0)
    for clean in (
        generator.normal(size=1),
        1e-6 * generator.normal(size=50),
        generator.normal(size=14).view(complex),
    ):
        noise = add_noise(name, generator, clean, snr_db) - clean
        assert noise.dtype == clean.dtype
        assert 20 * np.log10(np.linalg.norm(clean) / np.linalg.norm(noise)) == pytest.approx(snr_db, abs=1e-4)


def test_each_noise_has_its_own_shape():
    generator = np.random.default_rng(0)
    clean = generator.normal(size=40_000)
    noisy = {name: add_noise(name, generator, clean, 20) for name in NOISES}
    shapes = [kurtosis(noisy[name] - clean) for name in ("gaussian", "laplace", "quantization")]
    assert shapes == pytest.approx([0, 3, -1.2], rel=0.15, abs=0.1)
    assert np.count_nonzero(noisy["impulsive"] - clean) == 2000
    assert len(np.unique(noisy["quantization"].round(9))) < 40
