"""Operators one above the other, or side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators.base import Operator, as_operator


class _Stack(Operator):
    def __init__(self, blocks: list[Operator]) -> None:
        self.blocks = blocks
        ends = np.cumsum([block.shape[0] for block in blocks])
        self._cuts = ends[:-1]
        dtype = np.result_type(*(block.dtype for block in blocks))
        super().__init__((int(ends[-1]), blocks[0].shape[1]), dtype)

    def forward(self, x: Array) -> Array:
        return np.concatenate([block.forward(x) for block in self.blocks], axis=-1)

    def backward(self, y: Array) -> Array:
        parts = np.split(y, self._cuts, axis=-1)
        return np.asarray(sum(block.backward(part) for block, part in zip(self.blocks, parts, strict=True)))


def vstack(blocks: Sequence[Any]) -> Operator:
    """[A; B; ...]: several sets of measurements of one signal.

    Args:
        blocks: Operators or matrices with as many columns each.

    Examples:
        >>> operators.vstack([operators.PartialDCT(8, [0, 1]), np.ones((1, 8))]).shape
        (3, 8)
    """
    return _Stack(_matching(blocks, axis=1))


def hstack(blocks: Sequence[Any]) -> Operator:
    """[A, B, ...]: a union of dictionaries.

    Args:
        blocks: Operators or matrices with as many rows each.

    Examples:
        >>> operators.hstack([np.eye(8), operators.PartialDCT(8).H]).shape
        (8, 16)
    """
    return as_operator(_Stack([block.H for block in _matching(blocks, axis=0)]).H)


def _matching(blocks: Sequence[Any], axis: int) -> list[Operator]:
    operators = [as_operator(block) for block in blocks]
    if len({block.shape[axis] for block in operators}) != 1:
        raise InputError(
            f"cannot stack shapes {[block.shape for block in operators]}: "
            f"give one block or more, with the same number of {('rows', 'columns')[axis]}"
        )
    return operators
