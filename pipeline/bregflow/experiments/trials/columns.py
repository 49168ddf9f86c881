"""Trials of `auto` or a proof on real, plainly sparse signals: drawn, judged and stored as arrays.

A row at a time costs more than a small solve. The rows are the same, and a trial that the compiled solvers
leave open is judged in the ordinary way.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.experiments.plugins import bridge
from bregflow.experiments.trials import rows
from bregflow.experiments.trials.clock import CLOCK
from bregflow.instances.batch import Batch
from bregflow.instances.instance import Instance
from bregflow.instances.matrices import MATRICES
from bregflow.instances.recipe import Recipe
from bregflow.solvers.basis_pursuit import compiled
from bregflow.solvers.basis_pursuit.kernels.arrays import Stored
from bregflow.solvers.basis_pursuit.within_tolerance import is_robust
from bregflow.solvers.core.result import Status
from bregflow.solvers.core.validation import DOUBLE_PRECISION, DOUBLE_TOLERANCE
from bregflow.solvers.proof import compiled as proofs
from bregflow.store.columns import Part, Row

# The signals, and the matrices, that are drawn at once have about this many entries, which stay in cache.
_BATCH_ENTRIES = 1 << 16

Judge = Callable[[Row, Instance], Row]


def trials(spec: Any, place: Row, numbers: range, label: str, judge: Judge) -> Iterator[Part]:
    """The rows of these trials of a cell."""
    cell = Batch(**vars(Recipe.of(place | {"trial": 0})))
    size = max(1, _BATCH_ENTRIES // cell.n)
    for first in numbers[::size]:
        batch = replace(cell, trial=first, count=min(size, numbers.stop - first))
        X0, B, checksums = batch.signals(), np.empty((batch.count, batch.m)), list[int]()
        work = (_Proving if spec.judge == "proof" else _Solving)(batch, X0, B)
        for i, A in enumerate(_matrices(spec, batch, X0, B, checksums)):
            start = CLOCK.seconds()
            if found := work.attempt(i, compiled.stored(A)):
                work.found.append((*found, CLOCK.seconds() - start))
            else:
                work.take(i, judge(place | {"trial": first + i}, Instance(A, B[i], X0[i], checksums[i])))
        scalars, vectors = work.outcomes(spec.success_error)
        yield Part(
            place
            | {"trial": first + np.arange(batch.count), "solver": label}
            | scalars
            | {"checksum": np.array(checksums)},
            vectors | _nonzeros("x0", X0) | {"b": (B.ravel(), np.full(batch.count, batch.m))},
        )


def _matrices(spec: Any, batch: Batch, X0: Array, B: Array, checksums: list[int]) -> Iterator[Array]:
    """Each matrix as an array, once its row of B and its checksum are filled in."""
    if batch.matrix in MATRICES and MATRICES[batch.matrix].batched:
        size = max(1, _BATCH_ENTRIES // (batch.m * batch.n))
        for first in range(0, batch.count, size):
            some = slice(first, first + size)
            matrices, sums = replace(batch, trial=batch.trial + first, count=len(B[some])).matrices()
            B[some] = (matrices @ X0[some, :, None])[..., 0]
            checksums += sums
            yield from matrices
        return
    for i in range(batch.count):
        A, checksum = bridge.draw_matrix(spec, Recipe.of(vars(batch) | {"trial": batch.trial + i}))
        B[i] = A @ X0[i]
        checksums.append(checksum)
        yield A if isinstance(A, np.ndarray) else A.toarray()


def _nonzeros(name: str, X: Array) -> dict[str, tuple[Array, Array]]:
    kept = X != 0
    lengths = np.count_nonzero(kept, axis=1)
    return {
        f"{name}_support": (np.flatnonzero(kept) % X.shape[1], lengths),
        f"{name}_values": (X[kept], lengths),
    }


class _Work:
    """The outcomes of a batch. `found` has a tuple of `names` for each trial so far."""

    names: Sequence[str]

    def __init__(self, batch: Batch, X0: Array, B: Array) -> None:
        self.X0, self.B, self.nonnegative = X0, B, batch.domain == "nonnegative"
        self.found: list[tuple[Any, ...]] = []

    def take(self, i: int, outcome: Row) -> None:
        self.found.append(tuple(outcome[name] for name in self.names))

    def scalars(self) -> Row:
        columns = zip(self.names, zip(*self.found, strict=True), strict=True)
        return rows.unanswered("") | {
            name: np.array(values, object if isinstance(values[0], str) else None) for name, values in columns
        }


class _Solving(_Work):
    names = "status", "certified", "message", "algorithm", "iterations", "products", "seconds"

    def __init__(self, batch: Batch, X0: Array, B: Array) -> None:
        super().__init__(batch, X0, B)
        self.X, self.y, self.converged = np.zeros_like(X0), np.zeros(batch.m), str(Status.CONVERGED)
        self.terms = compiled.Terms(
            compiled.unit_weights(batch.n), (self.nonnegative, 0.0, 0.0), DOUBLE_TOLERANCE
        )

    def attempt(self, i: int, A: Stored) -> tuple[Any, ...] | None:
        found = compiled.attempt(A, self.B[i], self.terms, self.X[i], self.y)
        if found.algorithm and is_robust(found.sensitivity, DOUBLE_TOLERANCE, DOUBLE_PRECISION):
            return self.converged, True, "", found.algorithm, found.iterations, found.products + 2
        return None

    def take(self, i: int, outcome: Row) -> None:
        super().take(i, outcome)
        self.X[i] = 0
        self.X[i, outcome["x_support"]] = outcome["x_values"]

    def outcomes(self, success_error: float) -> tuple[Row, dict[str, tuple[Array, Array]]]:
        with np.errstate(over="ignore", invalid="ignore"):
            error = np.linalg.norm(self.X - self.X0, axis=1) / np.linalg.norm(self.X0, axis=1)
        return self.scalars() | {"success": error <= success_error, "error": error}, _nonzeros("x", self.X)


class _Proving(_Work):
    names = "status", "certified", "success", "iterations", "products", "seconds"

    def __init__(self, batch: Batch, X0: Array, B: Array) -> None:
        super().__init__(batch, X0, B)
        self.supports = X0.nonzero()[1].reshape(batch.count, batch.k).copy()
        self.signs, self.span = np.take_along_axis(X0, self.supports, 1), (batch.k,) * 3

    def attempt(self, i: int, A: Stored) -> tuple[Any, ...] | None:
        found = proofs.critical(A, self.supports[i], self.signs[i], self.nonnegative, self.span)
        if found.failed == found.recovered + 1:
            return rows.PROVED, True, found.recovered == self.span[0], found.iterations, found.products
        return None

    def outcomes(self, success_error: float) -> tuple[Row, dict[str, tuple[Array, Array]]]:
        scalars = self.scalars()
        return scalars | {"error": np.where(scalars["success"], 0.0, np.nan)}, {}
