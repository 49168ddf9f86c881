"""Group and joint sparsity."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.regularizers.base import (
    DualNorm,
    Regularizer,
    Traits,
    checked_weights,
    free_size,
    weighted_dual_norm,
)


class GroupL1(Regularizer):
    """J(x) = Σ w_g‖x_g‖₂ over groups that do not overlap.

    Args:
        groups: A block length, a label for each entry, or a list of index lists.
        weights: One for each block, sorted label or list.
        joint: Whether the columns of b share their groups. Without `groups`, each row of x is then one.
        nonnegative: Whether x is real and x ≥ 0.

    Examples:
        >>> bregflow.GroupL1(2).value(np.array([3.0, 4, 0, 1]))
        6.0
    """

    def __init__(
        self,
        groups: int | ArrayLike | Sequence[Sequence[int]] | None = None,
        weights: ArrayLike | None = None,
        *,
        joint: bool = False,
        nonnegative: bool = False,
    ) -> None:
        if groups is None and not joint:
            raise InputError("GroupL1 needs groups, or joint=True for a support shared by the columns of b")
        self.groups: Any = 1 if groups is None else groups
        self.weights = checked_weights(weights)
        self.joint, self.nonnegative = joint, bool(nonnegative)
        self.labels = np.empty(0, np.intp) if np.isscalar(self.groups) else _labels(self.groups)

    def sizes(self, x: Array) -> Array:
        """‖x_g‖₂ for each group."""
        return np.sqrt(np.bincount(self._labels_for(len(x)), (x * x.conj()).real))

    def value(self, x: Array) -> float:
        if self.nonnegative and x.min() < 0:
            return np.inf
        sizes = self.sizes(x)
        return float(sizes.sum() if self.weights is None else self.weights @ sizes)

    def prox(self, v: Array, t: float) -> Array:
        from bregflow.regularizers.group_shrinkage import shrink_groups  # Imports Numba.

        v = np.maximum(v.real, 0) if self.nonnegative else v
        v = np.ascontiguousarray(v, np.promote_types(v.dtype, np.float64))
        return shrink_groups(v, self._labels_for(len(v)), float(t), self.weights)

    def for_size(self, n: int, columns: int = 1) -> "GroupL1":
        """The same groups on an n × columns unknown, flattened row by row."""
        labels = self._labels_for(n)
        if len(labels) != n:
            raise InputError(f"the groups cover {len(labels)} entries but x has {n}; put each in one group")
        count = labels.max() + 1
        if self.weights is not None and len(self.weights) != count:
            raise InputError(f"there are {len(self.weights)} weights for {count} groups; give one for each")
        return GroupL1(np.repeat(labels, columns), self.weights, nonnegative=self.nonnegative)

    def for_columns(self, n: int, columns: int) -> "GroupL1 | None":
        return self.for_size(n, columns) if self.joint else None

    @property
    def traits(self) -> Traits:
        exact = type(self).value is GroupL1.value and type(self).prox is GroupL1.prox
        return Traits(True, exact, self.weights, self.labels, self.nonnegative)

    def dual_norm(self, v: Array, p: Array | None = None) -> DualNorm:
        return weighted_dual_norm(self.sizes(np.maximum(v.real, 0) if self.nonnegative else v), self.weights)

    def unpenalized(self, x: Array) -> float:
        return 0.0 if self.weights is None else free_size(self.sizes(x), self.weights)

    def _labels_for(self, n: int) -> Array:
        if self.labels.size:
            return self.labels
        if not isinstance(self.groups, int | np.integer) or self.groups < 1 or n % self.groups:
            raise InputError(f"the block length {self.groups!r} must be a positive integer that divides {n}")
        return np.arange(n) // self.groups


def _labels(groups: Any) -> Array:
    """Each entry's group, numbered from zero."""
    if len(groups) == 0:
        raise InputError("groups is empty; give a block length, labels or index lists")
    if np.ndim(groups[0]) == 0:
        return np.unique(groups, return_inverse=True)[1]
    members = np.concatenate(groups)
    lengths = [len(group) for group in groups]
    if min(lengths) == 0 or not np.array_equal(np.sort(members), np.arange(len(members))):
        raise InputError("the index lists must hold each of 0 to n − 1 exactly once, and none may be empty")
    return np.repeat(np.arange(len(groups)), lengths)[np.argsort(members)]
