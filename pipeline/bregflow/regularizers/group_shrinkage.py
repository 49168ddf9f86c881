"""The prox of a group norm, compiled: on short vectors NumPy's calls cost several times their arithmetic."""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel


@kernel
def shrink_groups(v: Array, labels: Array, t: float, weights: Array | None) -> Array:
    """Shorten each group by t times its weight, or to zero."""
    factors, x = np.zeros(labels.max() + 1), np.empty_like(v)
    if labels.size != v.size or (weights is not None and weights.size != factors.size):
        raise ValueError("the groups must cover the vector, and have one weight each")
    for i in range(v.size):
        factors[labels[i]] += v[i].real * v[i].real + v[i].imag * v[i].imag
    for group in range(factors.size):
        size, threshold = np.sqrt(factors[group]), t if weights is None else t * weights[group]
        factors[group] = (size - threshold) / size if size > threshold else 0.0
    for i in range(v.size):
        x[i] = v[i] * factors[labels[i]]
    return x
