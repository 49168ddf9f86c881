"""What a few products show of another library's operator, whose declared type cannot be trusted."""

import copy

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import Foreign, Operator

# A relative error that an operator working in single precision does not reach by rounding.
_MISMATCH = 1e-3


def examined(A: Operator, complex_data: bool) -> tuple[Operator, bool]:
    """A with its true type, and whether it takes real vectors only, as the FFT of a real signal does.

    Such an operator is linear over the reals alone, and its adjoint returns real vectors. Raises `InputError`
    for NaN or infinity, and for any other operator that is not linear over the complex numbers.
    """
    (m, n), random = A.shape, np.random.default_rng(0)
    if A.dtype.kind != "c":
        image = _finite(A.forward(random.random(n))) if complex_data else _finite(A.backward(np.ones(m)))
        if not np.iscomplex(image).any():
            return A, False
        A = copy.copy(A)
        A.dtype = np.result_type(A.dtype, np.complex64)
    y = random.random(m) + 1j * random.random(m)
    v, turned = _finite(A.backward(y)), A.backward(1j * y)
    if np.linalg.norm(turned - 1j * v) <= _MISMATCH * np.linalg.norm(v):
        return A, False
    if np.iscomplex(v).any():
        raise InputError(
            "the operator A is not linear over the complex numbers, and does not take real vectors either; "
            "write it as a real operator on the real and imaginary parts of x"
        )
    if isinstance(A, Foreign):
        A = copy.copy(A)
        A.takes_reals = True
    return A, True


def _finite(image: Array) -> Array:
    if not np.isfinite(image).all():
        raise InputError("the operator A returns NaN or infinity for finite input; it must stay finite")
    return image
