"""Compiled vector operations, in the precision of their arguments. A matrix is stored a column to a row.

Each loop runs over its vector, so rows may be longer than that.
"""

import numpy as np

from bregflow.arrays import Array
from bregflow.compiler import kernel, step
from bregflow.solvers.core.lanes import (
    WIDTH,
    bits,
    greater,
    largest,
    like,
    load,
    lowest_bit,
    padded_empty,
    size,
    store,
    total,
)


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


@step
def _four_products(columns: Array, a: int, b: int, c: int, d: int, y: Array) -> tuple[float, ...]:
    p = q = r = s = like(y, 0)
    for i in range(0, y.size, WIDTH):
        part = load(y, i, y.size)
        p = p + load(columns, (a, i), y.size) * part
        q = q + load(columns, (b, i), y.size) * part
        r = r + load(columns, (c, i), y.size) * part
        s = s + load(columns, (d, i), y.size) * part
    return total(p), total(q), total(r), total(s)


@kernel
def correlate(columns: Array, y: Array, v: Array) -> None:
    """v = Aᵀy, four columns at a time. A threaded BLAS would spend longer waking its threads."""
    last = len(columns) - 1
    for a in range(0, last + 1, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        v[a], v[b], v[c], v[d] = _four_products(columns, a, b, c, d, y)


@step
def correlate_chosen(columns: Array, chosen: Array, y: Array, v: Array) -> None:
    """The same for some of the columns."""
    last = chosen.size - 1
    for a in range(0, last + 1, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        v[a], v[b], v[c], v[d] = _four_products(columns, chosen[a], chosen[b], chosen[c], chosen[d], y)


@step
def add_chosen(columns: Array, chosen: Array, values: Array, factor: float, target: Array) -> None:
    """Add factor·values[i] times the column chosen[i] to `target`, for each i, four at a time."""
    last, end = chosen.size - 1, target.size
    for place in range(0, last + 1, 4):
        second, third, fourth = min(place + 1, last), min(place + 2, last), min(place + 3, last)
        a, b, c, d = chosen[place], chosen[second], chosen[third], chosen[fourth]
        p = like(target, factor * values[place])
        q = like(target, factor * values[second] if second > place else 0.0)
        r = like(target, factor * values[third] if third > second else 0.0)
        s = like(target, factor * values[fourth] if fourth > third else 0.0)
        for i in range(0, end, WIDTH):
            part = load(target, i, end) + p * load(columns, (a, i), end) + q * load(columns, (b, i), end)
            store(target, i, part + r * load(columns, (c, i), end) + s * load(columns, (d, i), end), end)


@step
def gather_nonzeros(x: Array, support: Array, values: Array) -> int:
    """List the places and values of the non-zeros, and return their number."""
    count = 0
    for i in range(0, x.size, WIDTH):
        found = bits(size(load(x, i, x.size)) > 0)
        while found:
            j = i + lowest_bit(found)
            support[count], values[count] = j, x[j]
            count, found = count + 1, found & (found - 1)
    return count


@kernel
def add_product(columns: Array, x: Array, target: Array) -> None:
    """Add Ax to `target`, reading only the columns where x is not zero."""
    support, values = padded_empty(x.size, np.int64), padded_empty(x.size, x.dtype)
    count = gather_nonzeros(x, support, values)
    add_chosen(columns, support[:count], values, 1.0, target)


@step
def fill(target: Array, value: float) -> None:
    for i in range(0, target.size, WIDTH):
        store(target, i, value, target.size)


@step
def scale_into(target: Array, factor: float, source: Array) -> None:
    """target = factor·source, and zero beyond its end."""
    for i in range(0, target.size, WIDTH):
        store(target, i, factor * load(source, i, source.size), target.size)


@step
def inner(a: Array, b: Array) -> float:
    """`dot` for short vectors."""
    sums = like(a, 0)
    for i in range(0, a.size, WIDTH):
        sums = sums + load(a, i, a.size) * load(b, i, a.size)
    return float(total(sums))


@step
def place_of_largest(values: Array) -> int:
    """The first place of the largest of some padded values, none negative. It is 0 if all are NaN."""
    best = like(values, 0)
    for i in range(0, values.size, WIDTH):
        best = greater(load(values, i), best)
    top = largest(best)
    for i in range(0, values.size, WIDTH):
        found = bits(load(values, i) >= top)
        if found:
            return int(i + lowest_bit(found))
    return 0
