"""The transitions of the group norm, the nuclear norm and total variation, for Gaussian matrices and large n.

Each is the statistical dimension of the norm's descent cone: the least over t of the mean squared distance
from a Gaussian vector to t times the subgradients (Amelunxen, Lotz, McCoy and Tropp 2014, "Living on the
edge").
"""

from functools import cache, partial

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import binom, gammaincc, poch

from bregflow.arrays import Array
from bregflow.theory.transition import Curve, shrinkage_point

# Ranks at which the nuclear norm's curve is computed, and nodes of its integral. They give five digits.
_RANKS, _NODES = 200, 1000
# A table is continued as a power law down to e to minus this.
_SMALLEST_EXPONENT = 30.0
# δ by ε for total variation, with jumps of random signs at random places. It has no closed form. Each is the
# least mean squared error of its prox on such a signal of 2²² entries or more, whose jumps are far above a
# noise of variance 1 (Donoho, Johnstone and Montanari, "Accurate prediction of phase transitions", 2013).
_VARIATION = {
    0.0001: 0.00118,
    0.001: 0.00947,
    0.003: 0.02401,
    0.01: 0.06389,
    0.03: 0.1474,
    0.06: 0.2402,
    0.1: 0.3368,
    0.15: 0.4347,
    0.2: 0.5168,
    0.3: 0.6485,
    0.4: 0.7516,
    0.5: 0.8334,
    0.6: 0.8948,
    0.7: 0.9413,
    0.8: 0.9741,
    0.9: 0.9937,
}


@cache
def group_curve(size: int, domain: str) -> Curve:
    """That of ℓ1, with the length of a Gaussian block for the size of a Gaussian entry."""
    # A block's mean square R² is a gamma variable of this shape, over the same number.
    a = size * (1 if domain == "complex" else 0.5)
    shapes, chances = np.array([a]), np.ones(1)
    if domain == "nonnegative":  # Only its positive entries count, and their number is binomial.
        positive = np.arange(1, size + 1)
        shapes, chances = positive / 2, binom(size, positive) * 0.5**size

    def shrinkage(t: Array) -> tuple[Array, Array]:
        """h(t) = E (R − t)₊² and its derivative, from the moments of R beyond t."""
        edge = a * np.asarray(t)[..., None] ** 2
        m0, m1, m2 = (gammaincc(shapes + p, edge) @ (chances * poch(shapes, p) / a**p) for p in (0, 0.5, 1))
        return m2 - 2 * t * m1 + t * t * m0, 2 * (t * m0 - m1)

    return partial(shrinkage_point, shrinkage)


@cache
def nuclear_curve(short: int, long: int) -> Curve:
    """For matrices whose sides are in this ratio.

    At rank r the dimension is r(short + long − r) + rt² + Σ(σ − t)₊², over the singular values σ of a
    Gaussian matrix with r fewer rows and columns. They follow the law of Marchenko and Pastur.
    """
    r = short * np.linspace(0, 1, _RANKS + 1)[1:-1, None] ** 2
    rows, columns = short - r, long - r
    angle = np.pi * (np.arange(_NODES) + 0.5) / _NODES
    values = np.sqrt(rows + columns + 2 * np.sqrt(rows * columns) * np.cos(angle))
    counts = (np.sin(angle) / values) ** 2
    counts *= rows / counts.sum(axis=1, keepdims=True)
    # The best t has rt = Σ(σ − t)₊. The values fall, so it is found as in a projection on a simplex.
    t = np.max(np.cumsum(counts * values, axis=1) / (r + np.cumsum(counts, axis=1)), axis=1, keepdims=True)
    freedom = r * (short + long - r)
    dimension = freedom + r * t**2 + np.sum(counts * np.maximum(values - t, 0) ** 2, axis=1, keepdims=True)
    return _through(freedom.ravel() / (short * long), dimension.ravel() / (short * long))


@cache
def variation_curve() -> Curve:
    return _through(*np.array(list(_VARIATION.items())).T)


def _through(epsilon: Array, delta: Array) -> Curve:
    """The curve through rising points and (1, 1), with t = −ln ε."""
    t, falls = np.append(0, -np.log(epsilon[::-1])), np.append(0, -np.log(delta[::-1]))
    last = falls[-1] + (_SMALLEST_EXPONENT - t[-1]) * (falls[-1] - falls[-2]) / (t[-1] - t[-2])
    fall = PchipInterpolator(np.append(t, _SMALLEST_EXPONENT), np.append(falls, last))
    return lambda t: (np.exp(-t), np.exp(-fall(t)))
