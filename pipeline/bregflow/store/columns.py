"""A block's rows, as the table and the vectors that are stored."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bregflow.arrays import Array

# One result: numbers, truth values and text become columns, and NumPy arrays become vectors.
Row = dict[str, Any]

LENGTH = ".length"


class Part(NamedTuple):
    """Some rows. A scalar is an array or one value for all; a vector is its values and their lengths."""

    scalars: Row
    vectors: dict[str, tuple[Array, Array]]


class Columns(NamedTuple):
    """The table of scalars and vector lengths, and each vector's values end to end."""

    frame: pd.DataFrame
    vectors: dict[str, Array]


def split_rows(rows: Sequence[Row]) -> Columns:
    """A row may lack a name."""
    names = dict.fromkeys(
        name for row in rows for name, value in row.items() if isinstance(value, np.ndarray)
    )
    frame = pd.DataFrame([{name: value for name, value in row.items() if name not in names} for row in rows])
    vectors = {}
    for name in names:
        frame[name + LENGTH] = [0 if row.get(name) is None else row[name].size for row in rows]
        vectors[name] = np.concatenate([row[name].ravel() for row in rows if row.get(name) is not None])
    return Columns(frame, vectors)


def as_columns(work: Sequence[Row] | Columns) -> Columns:
    return work if isinstance(work, Columns) else split_rows(work)


def joined(parts: Iterable[Part]) -> Columns:
    """Parts that all have the same names, and a vector."""
    scalars, vectors = zip(*parts, strict=True)
    counts = [len(next(iter(each.values()))[1]) for each in vectors]

    def column(values: list[Any]) -> Array:
        if isinstance(values[0], np.ndarray):
            return np.concatenate(values)
        return np.repeat(np.array(values, object if isinstance(values[0], str) else None), counts)

    table = {name: column([each[name] for each in scalars]) for name in scalars[0]}
    table |= {name + LENGTH: column([each[name][1] for each in vectors]) for name in vectors[0]}
    return Columns(
        pd.DataFrame(table), {name: column([each[name][0] for each in vectors]) for name in vectors[0]}
    )
