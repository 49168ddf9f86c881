"""Many right-hand sides on one real matrix, kept as arrays: a `Result` for each costs more than its solve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit import compiled
from bregflow.solvers.basis_pursuit.kernels import feature_sign
from bregflow.solvers.basis_pursuit.kernels.check import check_each
from bregflow.solvers.basis_pursuit.scaling import is_better_dense
from bregflow.solvers.basis_pursuit.starts import batch
from bregflow.solvers.basis_pursuit.within_tolerance import is_robust
from bregflow.solvers.core.conclusion import certified_result, summary
from bregflow.solvers.core.lanes import padded
from bregflow.solvers.core.matrix import MAX_ENTRIES, double
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Result

# Tabulating the Gram matrix costs about as much as this many solves for each thousand columns, and n²
# entries.
_FEWEST, _MOST_COLUMNS = 24, 8000
# Right-hand sides at a time, as entries of x, which stay in cache.
_CHUNK_ENTRIES = 1 << 16
# After a chunk with fewer than this fraction settled, the rest are not tried in that way.
_WORTHWHILE = 0.25
# Rounding x to single precision moves Ax by less than this fraction of ‖b‖.
_SINGLE_ROUNDING = 2e-7

Filler = Callable[[Array, Array, Array], Array]
"""For the rows of B, it fills those of X and Y. It returns the steps, positive unless it failed."""


@dataclass(frozen=True)
class Answers:
    """A row for each right-hand side. Those whose algorithm is empty have no answer."""

    X: Array
    Y: Array
    figures: Array
    """The residual, the gap and the sensitivity."""
    counts: Array
    """Iterations and products."""
    algorithms: Array
    tol: float

    def result(self, i: int) -> Result:
        (residual, gap, _), (iterations, products) = self.figures[i].tolist(), self.counts[i].tolist()
        return certified_result(
            self.X[i].copy(),
            self.Y[i].copy(),
            residual,
            gap,
            self.tol,
            iterations,
            products + 2,
            self.algorithms[i],
        )


def suits(whole: Problem) -> bool:
    A = whole.A
    return compiled.is_plain(whole) and (A.raw.size <= MAX_ENTRIES if A.dense else is_better_dense(A))


def solve(whole: Problem, single: bool) -> Answers:
    """Answer what the compiled solvers can certify. `whole.b` has a column for each problem."""
    A, B, terms = (
        np.asfortranarray(whole.A.toarray()),
        np.array(whole.b.T, order="C"),
        compiled.Terms.of(whole),
    )
    (m, n), count, stored = A.shape, len(B), compiled.stored(A)
    X, Y, counts = np.zeros((count, n)), np.zeros((count, m)), np.zeros((count, 2), np.int64)
    figures, algorithms = np.full((count, 3), np.nan), np.full(count, "", object)

    def keep(rows: slice, algorithm: str, found: Array) -> bool:
        """Accept the answers that pass the check, and clear the others. Returns whether enough passed."""
        x, y = double(X[rows].astype(np.float32)) if single else X[rows], Y[rows]
        check_each(stored, B[rows], terms.weights, terms.options, x, y, y @ A, figures[rows])
        residual, gap, sensitivity = figures[rows].T
        robust = whole.allows_residual | is_robust(sensitivity, terms.tol, whole.precision)
        holds = found & terms.holds(residual, gap) & robust
        algorithms[rows][holds], X[rows][~holds], y[~holds] = algorithm, 0, 0
        return bool(np.count_nonzero(holds) >= _WORTHWHILE * len(holds))

    with np.errstate(all="ignore"):
        tabulates = count >= _FEWEST * max(1, n // 1000) and n <= _MOST_COLUMNS
        if tabulates and (start := _on_gram_table(whole, A, terms, single)):
            size = max(_CHUNK_ENTRIES // n, 64)
            for rows in (slice(first, first + size) for first in range(0, count, size)):
                steps = start[1](B[rows], X[rows], Y[rows])
                counts[rows, 0], counts[rows, 1] = np.abs(steps), 1
                if not keep(rows, start[0], steps > 0):
                    break
        for i in np.flatnonzero(algorithms == ""):
            found = compiled.attempt(stored, B[i], terms, X[i], Y[i])
            counts[i] += found.iterations, found.products
            if single and found.algorithm:
                keep(slice(i, i + 1), found.algorithm, np.ones(1, bool))
            elif whole.allows_residual or is_robust(found.sensitivity, terms.tol, whole.precision):
                algorithms[i], figures[i] = found.algorithm, found[3:]
    return Answers(X.astype(np.float32) if single else X, Y, figures, counts, algorithms, terms.tol)


def _on_gram_table(
    whole: Problem, A: Array, terms: compiled.Terms, single: bool
) -> tuple[str, Filler] | None:
    """The algorithm that takes its products from the Gram matrix, in single precision."""
    if not whole.allows_residual:
        start = batch.Start.of(replace(whole, A=whole.A.explicit())) if A.shape[0] < A.shape[1] else None
        return None if start is None else (batch.TITLE, partial(start.solve, terms))
    rough, (nonnegative, penalty, radius) = A.astype(np.float32), terms.options
    tables = compiled.stored(A)[0], padded(rough.T @ rough)

    def denoise(B: Array, X: Array, Y: Array) -> Array:
        inside = min(_SINGLE_ROUNDING * float(np.linalg.norm(B, axis=1).max()), radius / 2) if single else 0.0
        passes, options = np.zeros(len(B), np.int64), (nonnegative, penalty, radius - inside)
        feature_sign.denoise(
            tables, B, B.astype(np.float32) @ rough, terms.weights, options, X, Y, passes, compiled.NO_TABLE
        )
        return passes

    return compiled.FEATURE_SIGN, denoise


def shown(answers: Answers, i: int, monitor: Monitor) -> Result:
    """One of the results, after those who watch have seen it."""
    result = answers.result(i)
    monitor.iterations, monitor.problem.A.products = result.iterations, result.products
    monitor.record(result.x, result.residual)
    return replace(result, history=monitor.history())


def combined(answers: Answers, others: dict[int, Result]) -> Result:
    """The result of all the right-hand sides, of which `others` were solved one by one."""
    X, Y, figures, counts = answers.X, answers.Y, answers.figures, answers.counts.copy()
    for i, result in others.items():
        X[i], Y[i], figures[i, :2], answers.algorithms[i] = (
            result.x,
            result.y,
            (result.residual, result.gap),
            result.algorithm,
        )
        counts[i] = result.iterations, result.products - 2
    farthest = int(np.argmax(figures[:, 0]))
    notable = {i: others.get(i) or answers.result(i) for i in sorted({farthest, *others})}
    return replace(
        summary(notable, len(X)),
        x=X.T,
        y=Y.T,
        gap=float(figures[:, 1].max()),
        residual=float(figures[:, 0].max()),
        iterations=int(counts[:, 0].max()),
        products=int(counts[:, 1].sum()) + 2 * len(X),
        columns=partial(_columns, answers, others),  # type: ignore[arg-type]
        algorithm="; ".join(dict.fromkeys(answers.algorithms)),
    )


def _columns(answers: Answers, others: dict[int, Result]) -> tuple[Result, ...]:
    return tuple(others.get(i) or answers.result(i) for i in range(len(answers.X)))
