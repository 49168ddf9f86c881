"""Compiled vector operations, in the precision of their arguments. A matrix is stored a column to a row.

Each loop runs over its vector, so rows may be longer than that.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel


@kernel
def dot(a: Array, b: Array) -> float:
    total = a.dtype.type(0)
    for i in range(a.size):
        total += a[i] * b[i]
    return float(total)


@kernel
def add(target: Array, factor: float, source: Array) -> None:
    scale = target.dtype.type(factor)
    for i in range(target.size):
        target[i] += scale * source[i]


@kernel
def correlate(columns: Array, y: Array, v: Array) -> None:
    """v = Aᵀy, four columns at a time. A threaded BLAS would spend longer waking its threads."""
    n = len(columns)
    for j in range(0, n - 3, 4):
        a, b, c, d = columns[j], columns[j + 1], columns[j + 2], columns[j + 3]
        p = q = r = s = y.dtype.type(0)
        for i in range(y.size):
            p += a[i] * y[i]
            q += b[i] * y[i]
            r += c[i] * y[i]
            s += d[i] * y[i]
        v[j], v[j + 1], v[j + 2], v[j + 3] = p, q, r, s
    for j in range(n - n % 4, n):
        v[j] = dot(y, columns[j])


@kernel
def add_product(columns: Array, x: Array, total: Array) -> None:
    """Add Ax to `total`, reading only the columns where x is not zero, four at a time."""
    support, count = np.empty(x.size, np.int64), 0
    for j in range(x.size):
        support[count] = j
        count += x[j] != 0
    for place in range(0, count - 3, 4):
        p, q, r, s = support[place], support[place + 1], support[place + 2], support[place + 3]
        a, b, c, d = columns[p], columns[q], columns[r], columns[s]
        xa, xb, xc, xd = x[p], x[q], x[r], x[s]
        for i in range(total.size):
            total[i] += xa * a[i] + xb * b[i] + xc * c[i] + xd * d[i]
    for place in range(count - count % 4, count):
        add(total, float(x[support[place]]), columns[support[place]])
