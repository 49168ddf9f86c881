"""What random vectors reveal about an operator: whether its adjoint is right, and its norm."""

from typing import Any

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import Operator, as_operator

_PROBES = 3
_LANCZOS_STEPS = 100
# Lanczos approaches the norm from below; once a step adds this little, under 1% is left.
_LANCZOS_GAIN = 1e-4


def adjoint_test(A: Any, *, tol: float | None = None, seed: int = 0) -> bool:
    """Check ⟨Ax, y⟩ = ⟨x, Aᴴy⟩ on random vectors, real and complex.

    Returns True, or raises `InputError` with the mismatch. Another library's real operator gets real and
    imaginary parts apart, as in a solve.

    Args:
        A: A matrix or an operator.
        tol: The relative mismatch allowed: by default the square root of the precision of A's type.
        seed: Draws the vectors.

    Examples:
        >>> operators.adjoint_test(operators.PartialFourier(16, [1, 2]))
        True
    """
    A = as_operator(A)
    tol = float(np.sqrt(np.finfo(A.dtype).eps)) if tol is None else tol
    random = np.random.default_rng(seed)
    for kind in ("real", "complex"):
        mismatch = size = 0.0
        for _ in range(_PROBES):
            y, x = (_draw(random, length, kind == "complex") for length in A.shape)
            left, right = np.vdot(y, A.forward(x)), np.vdot(A.backward(y), x)
            mismatch, size = mismatch + abs(left - right), size + max(abs(left), abs(right))
        if not mismatch <= tol * size:
            raise InputError(
                f"⟨Ax, y⟩ and ⟨x, Aᴴy⟩ differ by {mismatch / size:.1e} (relative) on {kind} vectors, above "
                f"{tol:.1e}; rmatvec must be the conjugate transpose of matvec"
            )
    return True


def operator_norm(A: Any) -> float:
    """‖A‖₂, by Lanczos iteration on AAᴴ from a fixed start; at most about 1% low.

    Args:
        A: A matrix or an operator.

    Examples:
        >>> round(operators.operator_norm(np.diag([3, 1])), 3)
        3.0
    """
    A = as_operator(A)
    if A.orthonormal_rows:
        return 1.0
    # Written out because ARPACK spends 40 products or more where orthonormal rows need 2.
    vector = _draw(np.random.default_rng(0), A.shape[0], A.dtype.kind == "c")
    vector, previous = vector / np.linalg.norm(vector), np.zeros_like(vector)
    diagonal, couplings, largest = [], [0.0], 0.0
    for _ in range(_LANCZOS_STEPS):
        image = A.forward(A.backward(vector)) - couplings[-1] * previous
        diagonal.append(np.vdot(vector, image).real)
        image = image - diagonal[-1] * vector
        before, largest = largest, eigvalsh_tridiagonal(diagonal, couplings[1:])[-1]
        couplings.append(float(np.linalg.norm(image)))
        if largest - before <= _LANCZOS_GAIN * largest or couplings[-1] <= _LANCZOS_GAIN**2 * largest:
            break
        previous, vector = vector, image / couplings[-1]
    return float(np.sqrt(largest))


def frame_bound(A: Operator) -> float | None:
    """c where AᴴA = c·I, and None for any other operator."""
    x = _draw(np.random.default_rng(0), A.shape[1], complex_=False)
    image = A.backward(A.forward(x))
    bound = float(np.vdot(x, image).real / np.vdot(x, x))
    # Loose enough for tabulated wavelet filters, and well inside the default tolerance of a solve.
    tight = np.linalg.norm(image - bound * x) < 1e-9 * bound * np.linalg.norm(x)
    return bound if tight else None


def _draw(random: np.random.Generator, size: int, complex_: bool) -> Array:
    real = random.standard_normal(size)
    return real + 1j * random.standard_normal(size) if complex_ else real
