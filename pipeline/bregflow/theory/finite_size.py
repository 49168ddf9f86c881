"""The chance of recovery at a finite n, for Gaussian matrices.

Recovery fails when the null space meets the descent cone. By the conic Crofton formula, that happens about as
often as V exceeds m, where V is distributed as the cone's intrinsic volumes (Amelunxen, Lotz, McCoy and
Tropp, "Living on the edge", 2014). The cumulants of V follow from those of D = min over t of Σ fᵢ(t), the
squared distance from a Gaussian vector to the cone of subgradients, as E exp(ηV) = E exp(D(1 − exp(−2η))/2).
"""

import numbers
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bregflow.errors import InputError
from bregflow.theory.transition import best_threshold

# The integrands are a polynomial times a Gaussian, which has vanished this far past the threshold.
_REACH = 12.0
_NODES = 96


class _Entry(NamedTuple):
    """Of one term f(t) of D: its cumulants, Var f′, Cov(f, f′) and E f″."""

    mean: float
    variance: float
    third: float
    slope_variance: float
    covariance: float
    curvature: float


def _on_support(t: float, is_complex: bool) -> _Entry:
    """f = (g − t)², plus the square of the imaginary part if there is one."""
    parts = 1 + is_complex
    return _Entry(parts + t**2, 2 * parts + 4 * t**2, 8 * parts + 24 * t**2, 4.0, 4 * t, 2.0)


def _off_support(t: float, domain: str) -> _Entry:
    """f is the square of the excess of an entry's size over t."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    excess = (nodes + 1) * _REACH / 2
    size = t + excess
    factor = size if domain == "complex" else (1 + (domain == "signed")) / np.sqrt(2 * np.pi)
    mass = weights * _REACH / 2 * factor * np.exp(-(size**2) / 2)
    m0, m1, m2, m3, m4, _, m6 = (float(mass @ excess**power) for power in range(7))
    third = m6 - 3 * m4 * m2 + 2 * m2**3
    return _Entry(m2, m4 - m2**2, third, 4 * (m2 - m1**2), -2 * (m3 - m2 * m1), 2 * m0)


def _cumulants(n: int, k: int, domain: str) -> tuple[float, float, float]:
    """The mean, deviation and skewness of V, counted in measurements: a complex one is two dimensions."""
    parts = 1 + (domain == "complex")
    t = float(best_threshold(np.asarray(k / n), domain)) * parts**0.5
    D = _Entry(*(k * np.array(_on_support(t, parts == 2)) + (n - k) * np.array(_off_support(t, domain))))
    # Minimizing over t takes (ΣF′)²/(2ΣF″) off the sum.
    mean = D.mean - D.slope_variance / (2 * D.curvature)
    third = D.third - 3 * D.covariance**2 / D.curvature
    # V takes whole values, so it is never sharper than rounding.
    variance = max(D.variance - 2 * D.mean, 1 / 12)
    skewness = (third - 6 * D.variance + 4 * D.mean) / variance**1.5
    return mean / parts, variance**0.5 / parts, float(np.clip(skewness, -1, 1))


def _chance_by_m(n: int, k: int, domain: str) -> Callable[[int], float]:
    mean, deviation, skewness = _cumulants(n, k, domain)

    def chance(m: int) -> float:
        if m >= n or m < k:
            return float(m >= n)
        z = (m - mean) / deviation
        # Wilson and Hilferty's cube root, written so that it holds at zero skewness.
        root = np.cbrt(1 + skewness * z / 2)
        return float(ndtr(3 * z / (root**2 + root + 1) + skewness / 6))

    return chance


def _check_sizes(n: int, k: int, m: int = 1) -> None:
    for name, value in {"n": n, "k": k, "m": m}.items():
        if not isinstance(value, numbers.Integral) or isinstance(value, bool) or not 1 <= value <= 2**53:
            raise InputError(f"{name} is {value!r}; it must be a whole number from 1 to 2**53")
    if k > n:
        raise InputError(f"k is {k}, but a signal of length n = {n} has at most {n} non-zeros")


def success_probability(n: int, k: int, m: int, domain: str = "signed") -> float:
    """The chance that basis pursuit recovers a signal from noiseless Gaussian measurements.

    Args:
        n: The signal's length.
        k: Its number of non-zeros.
        m: The number of measurements.
        domain: "signed", "nonnegative" or "complex".

    Examples:
        >>> round(theory.success_probability(n=512, k=30, m=139), 2)
        0.99
    """
    _check_sizes(n, k, m)
    return _chance_by_m(n, k, domain)(m)


def measurements_needed(n: int, k: int, probability: float = 0.99, domain: str = "signed") -> int:
    """The least m at which `success_probability` reaches `probability`.

    Args:
        n: The signal's length.
        k: Its number of non-zeros.
        probability: The chance of recovery that is wanted.
        domain: "signed", "nonnegative" or "complex".

    Examples:
        >>> theory.measurements_needed(512, 30, probability=0.99)
        139
    """
    _check_sizes(n, k)
    if not isinstance(probability, numbers.Real) or not 0 < probability < 1:
        raise InputError(f"probability is {probability!r}; it must lie between 0 and 1, such as 0.99")
    return bisect_left(range(n), probability, key=_chance_by_m(n, k, domain))
