"""Weighted sums of regularizers, such as wavelets plus total variation (Lustig, Donoho and Pauly 2007)."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators import Operator, vstack
from bregflow.operators.base import Multiple
from bregflow.operators.sampling import RowSelection
from bregflow.regularizers.analysis import Analysis, Synthesis
from bregflow.regularizers.base import DualNorm, Regularizer, Traits
from bregflow.regularizers.groups import GroupL1
from bregflow.regularizers.l1 import L1

Term = tuple[float, Regularizer]


class WeightedSum(Regularizer):
    """J(x) = Σ cᵢ·Jᵢ(x). The operators + and * build it."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms: list[Term] = []
        for factor, J in terms:
            if not (math.isfinite(factor) and factor >= 0):
                raise InputError(
                    f"a regularizer is multiplied by {factor}; the factor must be finite and ≥ 0"
                )
            inner = J.terms if isinstance(J, WeightedSum) else [(1.0, J)]
            self.terms += [(float(factor) * each, term) for each, term in inner]

    def value(self, x: Array) -> float:
        return sum(factor * J.value(x) for factor, J in self.terms if factor)

    def prox(self, v: Array, t: float) -> Array:
        return _combined([(factor, J.for_size(len(v))) for factor, J in self.terms], len(v)).prox(v, t)

    def for_size(self, n: int) -> Regularizer:
        return _combined([(factor, J.for_size(n)) for factor, J in self.terms], n).for_size(n)

    def for_columns(self, n: int, columns: int) -> Regularizer | None:
        joint = [J.for_columns(n, columns) for _, J in self.terms]
        if not any(joint):
            return None
        terms = [
            (factor, sized or _on_each_entry(J, columns))
            for (factor, J), sized in zip(self.terms, joint, strict=True)
        ]
        return WeightedSum(terms).for_size(n * columns)

    @property
    def traits(self) -> Traits:
        each = [J.traits for factor, J in self.terms if factor]
        return Traits(
            nonnegative=any(t.nonnegative for t in each), makes_complex=any(t.makes_complex for t in each)
        )


def _on_each_entry(J: Regularizer, columns: int) -> Regularizer:
    traits = J.traits
    if not traits.is_l1:
        raise InputError(f"only L1 can be added to a joint GroupL1, not {type(J).__name__}")
    return L1(None if traits.weights is None else np.repeat(traits.weights, columns), traits.nonnegative)


def _combined(terms: list[Term], n: int) -> Regularizer:
    """One regularizer for n entries, in the form that solvers can make most of."""
    if not (terms := [term for term in terms if term[0]]):
        raise InputError("every factor of the regularizer is zero, so it regularizes nothing")
    if len(terms) > 1:
        return _Stacked(terms, n)
    factor, J = terms[0]
    traits = J.traits
    if traits.separable:
        count = n if traits.labels is None else traits.labels.max() + 1
        weights = factor * (np.ones(count) if traits.weights is None else traits.weights)
        if traits.labels is None:
            return L1(weights, traits.nonnegative)
        return GroupL1(traits.labels, weights, nonnegative=traits.nonnegative)
    return _Scaled(factor, J) if traits.analysis is None else _Stacked(terms, n)


class _Scaled(Regularizer):
    def __init__(self, factor: float, J: Regularizer) -> None:
        self.factor, self.J = factor, J

    def value(self, x: Array) -> float:
        return self.factor * self.J.value(x)

    def prox(self, v: Array, t: float) -> Array:
        return self.J.prox(v, self.factor * t)

    def dual_norm(self, v: Array, p: Array | None = None) -> DualNorm | None:
        return self.J.dual_norm(v / self.factor)

    def unpenalized(self, x: Array) -> float:
        return self.factor * self.J.unpenalized(x)

    @property
    def traits(self) -> Traits:
        return Traits(nonnegative=self.J.traits.nonnegative)


class _Blocks(Regularizer):
    """A norm for each stretch of a vector."""

    def __init__(self, norms: list[Regularizer], sizes: list[int]) -> None:
        ends = np.cumsum([0, *sizes])
        self.parts = [(J, slice(*stretch)) for J, stretch in zip(norms, pairwise(ends), strict=True)]

    def value(self, x: Array) -> float:
        return sum(J.value(x[part]) for J, part in self.parts)

    def prox(self, v: Array, t: float) -> Array:
        return np.concatenate([J.prox(v[part], t) for J, part in self.parts])

    def dual_norm(self, v: Array, p: Array | None = None) -> DualNorm:
        norms = [J.dual_norm(v[part]) or DualNorm(np.inf) for J, part in self.parts]
        return DualNorm(*np.max(norms, axis=0).tolist())

    def unpenalized(self, x: Array) -> float:
        return sum(J.unpenalized(x[part]) for J, part in self.parts)

    @property
    def traits(self) -> Traits:
        """Separable if every part is, with the groups numbered through."""
        labels, weights, count = [], [], 0
        for J, part in self.parts:
            traits = J.traits
            if not traits.separable or (traits.nonnegative and traits.labels is not None):
                return Traits()
            labels.append(
                count + (np.arange(part.stop - part.start) if traits.labels is None else traits.labels)
            )
            weights.append(
                np.ones(labels[-1].max() + 1 - count) if traits.weights is None else traits.weights
            )
            count += len(weights[-1])
        signed = any(J.traits.nonnegative for J, _ in self.parts)
        return Traits(True, True, np.concatenate(weights), np.concatenate(labels), signed)


class _Stacked(Analysis):
    """Σ outerᵢ(cᵢΦᵢx), as one norm of the stacked transforms. A term without a transform has the identity."""

    def __init__(self, terms: list[Term], n: int) -> None:
        self._terms = [(factor, J.traits.analysis or _Identity(J, n)) for factor, J in terms]
        # A sign constraint pushes as hard as the heaviest term, however small its own factor. So its
        # transform is scaled like that term's, and its norm makes up the difference.
        heaviest = max(factor * J.norm for factor, J in self._terms)
        self._scales = [heaviest / J.norm if J.outer.traits.nonnegative else c for c, J in self._terms]
        scaled = list(zip(self._scales, self._terms, strict=True))
        blocks = [Multiple(J.transform, scale) for scale, (_, J) in scaled]
        norms = [
            J.outer if scale == factor else _combined([(factor / scale, J.outer)], J.transform.shape[0])
            for scale, (factor, J) in scaled
        ]
        self.transform: Operator = blocks[0] if len(blocks) == 1 else vstack(blocks)
        self.outer: _Blocks = _Blocks(norms, [block.shape[0] for block in blocks])
        self.norm = math.hypot(*(scale * J.norm for scale, (_, J) in scaled))
        self.one_sided = np.repeat(
            [J.traits.nonnegative for J in norms], [block.shape[0] for block in blocks]
        )
        self.ignores_constants = all(J.ignores_constants for _, J in self._terms)
        self._nonnegative = any(J.traits.nonnegative for _, J in terms)

    @property
    def traits(self) -> Traits:
        return super().traits._replace(nonnegative=self._nonnegative)

    def has_exact_prox(self, v: Array) -> bool:
        return len(self._terms) == 1 and self._terms[0][1].has_exact_prox(v)

    def prox(self, v: Array, t: float) -> Array:
        factor, J = self._terms[0]
        x = J.prox(v, factor * t) if self.has_exact_prox(v) else super().prox(v, t)
        return np.maximum(x, 0) if self._nonnegative else x

    def synthesis(self) -> Synthesis | None:
        factor, J = self._terms[0]
        own = J.synthesis() if len(self._terms) == 1 else None
        return own and own._replace(weights=factor * own.weights)

    def lift(self, v: Array) -> Array | None:
        """Through the heaviest term that can. What that ignores of v goes through the next."""
        terms = zip(self._terms, self._scales, self.outer.parts, strict=True)
        p = None
        for (_, J), scale, (_, part) in sorted(terms, key=lambda t: -t[0][0] * t[0][1].norm):
            if (own := J.lift(v / scale)) is not None:
                p = np.zeros(self.transform.shape[0], own.dtype) if p is None else p
                p[part] = own
                if not J.ignores_constants:
                    break
                v = v - scale * J.transform.backward(own)
        return p

    def unpenalized(self, x: Array) -> float:
        sizes = [factor * J.unpenalized(x) for factor, J in self._terms]
        return min(sizes)


class _Identity(Analysis):
    """A norm of x itself."""

    def __init__(self, J: Regularizer, n: int) -> None:
        if J.dual_norm(np.zeros(n)) is None:
            raise InputError(
                f"{type(J).__name__} is not known to be a norm, so it cannot be added to another; "
                "write the sum as one Regularizer, with its own prox"
            )
        self.transform, self.outer, self.norm = RowSelection(n), J, 1.0

    def lift(self, v: Array) -> Array:
        return v
