"""Random sparse problems for the solvers' tests."""

import numpy as np
import pytest


@pytest.fixture(scope="session")
def planted():
    """planted(m, n, k, seed, complex_) gives a Gaussian A with columns of about unit length, x, and Ax."""

    def build(m=30, n=80, k=5, seed=0, complex_=False):
        random = np.random.default_rng(seed)

        def draw(*shape):
            real = random.standard_normal(shape)
            return (real + 1j * random.standard_normal(shape)) / 2**0.5 if complex_ else real

        A = draw(m, n) / m**0.5
        x = np.zeros(n, A.dtype)
        x[random.choice(n, k, replace=False)] = draw(k)
        return A, x, A @ x

    return build
