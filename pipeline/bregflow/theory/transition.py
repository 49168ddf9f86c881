"""The weak phase transition of basis pursuit, from the statistical dimension of the ℓ1 descent cone.

With ε = k/n, recovery sets in at δ = min over t of ε(1 + t²) + (1 − ε)h(t), where h(t) is the mean square
of a standard Gaussian entry after shrinking by t. Setting the derivative to zero gives ε and δ in terms of t.

The curve is that of Donoho and Tanner, "Observed universality of phase transitions in high-dimensional
geometry" (2009), in the form of Amelunxen, Lotz, McCoy and Tropp, "Living on the edge" (2014).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc, ndtr

from bregflow.arrays import Array
from bregflow.errors import InputError

# δ is below 1e-270 at this threshold, and h has not yet underflowed.
_LARGEST_THRESHOLD = 25.0
# Enough to reach the last bit of the threshold.
_HALVINGS = 64


def _nonnegative(t: Array) -> tuple[Array, Array]:
    tail, density = ndtr(-t), np.exp(-t * t / 2) / np.sqrt(2 * np.pi)
    return (1 + t * t) * tail - t * density, 2 * (t * tail - density)


def _signed(t: Array) -> tuple[Array, Array]:
    value, slope = _nonnegative(t)
    return 2 * value, 2 * slope


def _complex(t: Array) -> tuple[Array, Array]:
    tail = np.sqrt(np.pi) * erfc(t)
    return np.exp(-t * t) - t * tail, -tail


# h and its derivative.
Shrinkage = Callable[[Array], tuple[Array, Array]]
# The (ε, δ) of a transition, both falling from 1 as t grows from 0. It may stand in place of a domain's name.
Curve = Callable[[Array], tuple[Array, Array]]
DOMAINS: dict[str, Shrinkage] = {
    "signed": _signed,
    "nonnegative": _nonnegative,
    "complex": _complex,
}


def shrinkage_point(shrinkage: Shrinkage, t: Array) -> tuple[Array, Array]:
    """The (ε, δ) whose best threshold is `t`."""
    value, slope = shrinkage(t)
    epsilon = -slope / (2 * t - slope)
    return epsilon, epsilon * (1 + t * t) + (1 - epsilon) * value


def curve_point(t: Array, domain: str | Curve) -> tuple[Array, Array]:
    """The (ε, δ) on the transition at `t`. Both fall as `t` grows."""
    if not callable(domain) and domain not in DOMAINS:
        raise InputError(f"domain is {domain!r}; use one of {', '.join(DOMAINS)}")
    return domain(t) if callable(domain) else shrinkage_point(DOMAINS[domain], t)


def threshold_where(falling: Callable[[Array], Array], target: Array) -> Array:
    """The threshold at which a falling function of it equals `target`."""
    low, high = np.zeros_like(target), np.full_like(target, _LARGEST_THRESHOLD)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        short = falling(middle) > target
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return low


def best_threshold(epsilon: Array, domain: str | Curve) -> Array:
    """The t that attains the minimum for ε = k/n."""
    return threshold_where(lambda t: curve_point(t, domain)[0], epsilon)


def critical_delta(epsilon: ArrayLike, domain: str | Curve) -> Array:
    """The statistical dimension over n, of signals with εn degrees of freedom."""
    return curve_point(best_threshold(np.asarray(epsilon, float), domain), domain)[1]


def fractions(values: ArrayLike, name: str, meaning: str) -> Array:
    """`values` as an array, if they all lie in [0, 1]."""
    array = np.asarray(values, dtype=float)
    outside = ~((array >= 0) & (array <= 1))
    if outside.any():
        raise InputError(f"{name} is {array[outside][0]:g}, but it means {meaning} and must lie in [0, 1]")
    return array


def critical_rho(delta: ArrayLike, domain: str | Curve = "signed") -> Any:
    """The sparsity ρ = k/m below which basis pursuit recovers most signals, for large n and δ = m/n.

    Args:
        delta: A number or an array in [0, 1]. The answer has its shape.
        domain: "signed", "nonnegative" or "complex".

    Examples:
        >>> print(f"{theory.critical_rho(0.5):.4f}")
        0.3857
    """
    target = fractions(delta, "delta", "m/n")
    epsilon, reached = curve_point(threshold_where(lambda t: curve_point(t, domain)[1], target), domain)
    rho = np.select([target == 0, target == 1], [0.0, 1.0], epsilon / reached)
    return rho if rho.ndim else float(rho)
