"""The worst-case error of the best-tuned LASSO under white noise, for large n and Gaussian matrices.

From Donoho, Maleki and Montanari, "The noise-sensitivity phase transition in compressed sensing" (2011).
The columns of A have unit norm, σ² is the variance of each measurement's noise, and ψ is the statistical
dimension over n at ε = δρ. The worst signals have all their non-zeros far above the noise.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bregflow.arrays import Array
from bregflow.theory.transition import Curve, best_threshold, curve_point, fractions


def _threshold_and_slack(delta: ArrayLike, rho: ArrayLike, domain: str | Curve) -> tuple[Array, Array, Array]:
    """The best threshold, ψ, and 1 − ψ/δ, which is zero from the transition on."""
    delta, rho = fractions(delta, "delta", "m/n"), fractions(rho, "rho", "k/m")
    t = best_threshold(delta * rho, domain)
    psi = curve_point(t, domain)[1]
    return t, np.where(rho > 0, psi, 0.0), 1 - psi / np.maximum(delta, psi)


def noise_sensitivity(delta: ArrayLike, rho: ArrayLike, domain: str | Curve = "signed") -> Any:
    """The tuned LASSO's worst ‖x − x₀‖²/(nσ²), for large n. It is infinite past the transition.

    Args:
        delta: m/n, a number or an array.
        rho: k/m, likewise.
        domain: "signed", "nonnegative" or "complex".

    Examples:
        >>> theory.noise_sensitivity(0.5, [0.1, 0.5]).round(2)
        array([0.34,  inf])
    """
    _, psi, slack = _threshold_and_slack(delta, rho, domain)
    with np.errstate(divide="ignore"):
        return psi / slack


def lasso_penalty(delta: ArrayLike, rho: ArrayLike, domain: str | Curve = "signed") -> Any:
    """The penalty of `bregflow.lasso` that attains `noise_sensitivity`, over σ.

    Args:
        delta: m/n, a number or an array.
        rho: k/m, likewise.
        domain: "signed", "nonnegative" or "complex".

    Examples:
        >>> theory.lasso_penalty(0.5, [0.1, 0.5]).round(2)
        array([1.08, 0.  ])
    """
    t, _, slack = _threshold_and_slack(delta, rho, domain)
    return t * np.sqrt(slack)
