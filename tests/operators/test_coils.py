import numpy as np
import pytest
from scipy import fft

from bregflow import InputError
from bregflow.operators import MultiCoil, adjoint_test, coils


@pytest.mark.parametrize("shape", [(6, 8), (7, 10), (9, 5), (1, 4)])
@pytest.mark.parametrize("pattern", ["points", "rows", "columns"])
@pytest.mark.parametrize("together", [0, 2, 3])
def test_it_is_the_centred_dft_of_each_coils_image(shape, pattern, together, monkeypatch):
    monkeypatch.setattr(coils, "_CACHE", 16 * together * shape[0] * shape[1])
    random = np.random.default_rng(0)
    maps, images = (random.standard_normal((n, *shape, 2)) @ [1, 1j] for n in (3, 2))
    mask = random.random(shape) < 0.5
    mask[0, 0] = True
    mask = np.broadcast_to({"points": mask, "rows": mask[:, :1], "columns": mask[:1]}[pattern], shape)
    kspace = fft.fftshift(fft.fft2(fft.ifftshift(maps * images[:, None], (2, 3)), norm="ortho"), (2, 3))
    A = MultiCoil(maps, mask)
    np.testing.assert_allclose(A.forward(images.reshape(2, -1)), kspace[..., mask].reshape(2, -1), atol=1e-12)
    assert adjoint_test(A)
    assert (A.H @ (A @ images[0].ravel().astype(np.complex64))).dtype == np.complex64


@pytest.mark.parametrize(
    ("maps", "mask", "cause"),
    [
        (np.ones((4, 4)), None, "coils, rows, columns"),
        (np.full((1, 4, 4), np.nan), None, "finite"),
        (np.ones((2, 4, 4)), np.ones((4, 5), bool), "each map has shape"),
        (np.ones((2, 4, 4)), np.zeros((4, 4), bool), "no rows are chosen"),
    ],
)
def test_bad_arguments_are_named(maps, mask, cause):
    with pytest.raises(InputError, match=cause):
        MultiCoil(maps, mask)
