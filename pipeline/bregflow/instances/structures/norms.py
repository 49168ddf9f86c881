"""The regularizers that a sweep can name, each made from the parameters of its structure."""

import re
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from bregflow.regularizers import L1, GroupL1, NuclearNorm, Regularizer, TotalVariation


def _as_text(shape: Any) -> str:
    text = "x".join(map(str, shape)) if isinstance(shape, list | tuple | np.ndarray) else shape
    if not (isinstance(text, str) and re.fullmatch(r"[1-9][0-9]{0,8}x[1-9][0-9]{0,8}", text)):
        raise ValueError(f"should be the rows and columns, such as [20, 20], not {shape!r:.80}")
    return text


# Kept as text, such as "20x20", since it is a column of the tables.
Shape = Annotated[str, BeforeValidator(_as_text)]
BlockSize = Annotated[int, Field(ge=1, strict=True)]


def sides(shape: str) -> tuple[int, int]:
    rows, columns = map(int, shape.split("x"))
    return rows, columns


NORMS: dict[str, Callable[..., Regularizer | None]] = {
    "l1": lambda nonnegative, **_: L1(nonnegative=True) if nonnegative else None,
    "group": lambda nonnegative, block_size, **_: GroupL1(block_size, nonnegative=nonnegative),
    "nuclear": lambda nonnegative, shape, **_: NuclearNorm(shape),
    "tv": lambda nonnegative, shape=None, **_: TotalVariation(shape),
}
# The parameter that a norm cannot do without.
NEEDS = {"group": "block_size", "nuclear": "shape"}
