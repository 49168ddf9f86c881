"""ℓ1 on a real array, in compiled calls: a greedy start, then the simplex method; or feature-sign search.

None of them guards against ties, dependent columns or bad conditioning. Each answer is checked, and a problem
without a certified one is handed on.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.basis_pursuit.kernels import feature_sign, greedy, simplex
from bregflow.solvers.basis_pursuit.kernels.arrays import Stored
from bregflow.solvers.basis_pursuit.kernels.check import check
from bregflow.solvers.basis_pursuit.optimality import EXACT_RESIDUAL, SINGLE_RESIDUAL
from bregflow.solvers.basis_pursuit.scaling import balanced_matrix, in_units
from bregflow.solvers.core.matrix import Matrix, double
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution

GREEDY, SIMPLEX, FEATURE_SIGN = "greedy start", "simplex method", "feature-sign search"
# With fewer rows the simplex method is as quick as the greedy start, and with more entries slower than
# iteration.
_GREEDY_ROWS, SIMPLEX_ENTRIES = 24, 2_000_000
# The greedy start pays for this many non-zeros a row, and for the second number from so many rows on. There a
# sparse guess at a basis is worth a second start, up to the third, unless A is nearly square.
_SHARES, _MANY_ROWS, _NEARLY_SQUARE = (0.28, 0.34, 0.47), 160, 0.8
_WIDE, _WIDE_ENTRIES = 30, 400_000
# The iterates that are kept for a history or a callback hold at most this many entries.
_NOTED_ENTRIES = 1 << 27
NOTHING, NO_TABLE = np.zeros(0), np.zeros((0, 0))


class Terms(NamedTuple):
    """A problem, apart from A and b."""

    weights: Array
    options: tuple[bool, float, float]
    """Whether x is non-negative, the penalty and the radius."""
    tol: float
    pivots: bool = True
    """Whether to try the simplex method. A vertex would fit the rounding of single-precision data."""

    @classmethod
    def of(cls, problem: Problem) -> "Terms":
        options = bool(problem.traits.nonnegative), float(problem.penalty), float(problem.radius)
        return cls(np.array(problem.weights, float), options, problem.tol, problem.precision < 1e-10)

    @property
    def accuracy(self) -> float:
        """The residual of a fit. Single-precision data has a sparse one only within its tolerance."""
        return self.tol / 4 if self.tol > SINGLE_RESIDUAL / 10 else EXACT_RESIDUAL

    def holds(self, residual: float | Array, gap: float | Array) -> bool | Array:
        """Whether these figures are safely those of a certificate."""
        return (gap <= self.tol / 2) & (any(self.options[1:]) | (residual <= self.tol / 2))


class Attempt(NamedTuple):
    algorithm: str
    """Empty if there is no certified answer."""
    iterations: int
    products: int
    residual: float = np.nan
    gap: float = np.nan
    sensitivity: float = np.nan


@lru_cache(maxsize=16)
def unit_weights(n: int) -> Array:
    return np.ones(n)


def stored(A: Array) -> Stored:
    """It is marked read-only, so that one compiled signature serves all callers."""
    by_rows = not A.flags.f_contiguous
    view = np.ascontiguousarray(A).view() if by_rows else A.T
    view.setflags(write=False)
    return view, by_rows


def by_columns(A: Stored) -> Array:
    array, by_rows = A
    return stored(np.asfortranarray(array))[0] if by_rows else array


def attempt(A: Stored, b: Array, terms: Terms, x: Array, y: Array, trace: Array = NO_TABLE) -> Attempt:
    """Solve into x, which must be zero, and y."""
    weights, options = terms.weights, terms.options
    if options[1] or options[2]:
        columns, passes = by_columns(A), np.zeros(1, np.int64)
        feature_sign.denoise(
            (columns, NO_TABLE),
            b[None],
            (columns @ b)[None],
            weights,
            options,
            x[None],
            y[None],
            passes,
            trace,
        )
        found, algorithm, iterations = passes[0] > 0, FEATURE_SIGN, abs(int(passes[0]))
        products = iterations
    else:
        found, algorithm, iterations, products = _basis_pursuit(A, b, terms, x, y, trace)
    if found:
        residual, gap, sensitivity = check(A, b, weights, options, x, y, NOTHING)
        if terms.holds(residual, gap):
            return Attempt(algorithm, iterations, products, residual, gap, sensitivity)
    return Attempt("", iterations, products)


def _basis_pursuit(
    A: Stored, b: Array, terms: Terms, x: Array, y: Array, trace: Array
) -> tuple[bool, str, int, int]:
    """Whether x and y were found, by which algorithm, and its iterations and products."""
    weights, nonnegative, m, n = terms.weights, terms.options[0], len(b), len(x)
    reach, outcome, passes = greedy.reach(m, n, nonnegative, _SHARES[m >= _MANY_ROWS]), greedy.NO_FIT, 0
    if m >= _GREEDY_ROWS or m >= n:
        outcome, passes = greedy.basis_pursuit(
            A, b, weights, (nonnegative, terms.accuracy, reach, False), x, y, trace
        )
    if outcome == greedy.OPTIMAL or not (terms.pivots and m < n <= SIMPLEX_ENTRIES // m):
        return outcome == greedy.OPTIMAL, GREEDY, passes, passes
    given = by_columns(A), b, weights, nonnegative, x, y, simplex.plan(m, n)
    tries_again = outcome == greedy.NO_FIT and _MANY_ROWS <= m < _NEARLY_SQUARE * n
    few = greedy.reach(m, n, nonnegative, _SHARES[2]) if tries_again else 0.0
    found, iterations, products = simplex.basis_pursuit(*given, few, passes, trace)
    if few and not found and x.any():
        outcome, passes = greedy.basis_pursuit(
            (given[0], False), b, weights, (nonnegative, terms.accuracy, few, True), x, y, NO_TABLE
        )
        if outcome == greedy.OPTIMAL:
            return True, GREEDY, iterations + passes, products + passes
        more = products - iterations
        found, iterations, products = simplex.basis_pursuit(*given, 0.0, iterations + passes, trace)
        products += more
    return found, SIMPLEX, iterations, products


def is_plain(problem: Problem) -> bool:
    """Whether it is basis pursuit, the lasso or BPDN, in real numbers and with no column that is free."""
    is_l1 = problem.traits.is_l1 and not (problem.alpha or problem.noise_std or problem.data_term)
    return bool(is_l1 and problem.b.dtype.kind == "f" and problem.weights.all())


def is_searchable(m: int, n: int) -> bool:
    """Whether feature-sign search, which reads all of a copy of A in each pass, beats coordinate descent."""
    return m * n <= (SIMPLEX_ENTRIES if n <= _WIDE * m else _WIDE_ENTRIES)


def suits(problem: Problem) -> bool:
    """The search for the lasso cannot use a start."""
    is_apt = not problem.allows_residual or (is_searchable(*problem.A.shape) and problem.start is None)
    return is_plain(problem) and problem.A.dense and is_apt


def solve(problem: Problem, monitor: Monitor) -> Solution | None:
    """The optimum, or None. A is read as it was given, before anything is paid for balancing it."""
    A, (m, n), terms, denoising = problem.A, problem.A.shape, Terms.of(problem), problem.allows_residual
    # A compiled call cannot be stopped, so it is made only if the limit leaves room for all that it may do.
    room = (monitor.max_iterations or np.inf) - monitor.iterations
    most = feature_sign.PASSES if denoising else greedy.PASSES
    if monitor.spent or room < most:
        return None
    if room < 2 * most + (simplex.ITERATIONS_PER_ROW + 1) * (m + 2):
        terms = terms._replace(pivots=False)
    x, y = np.zeros(n), np.zeros(m)
    trace = np.zeros((min(most, _NOTED_ENTRIES // n), n + 2)) if monitor.watched else NO_TABLE
    found = attempt(stored(double(A.raw) if denoising else A.raw), np.array(problem.b), terms, x, y, trace)
    _show(monitor, A, found, trace, x)
    return Solution(x, y, algorithm=found.algorithm) if found.algorithm else None


def _show(monitor: Monitor, A: Matrix, found: Attempt, trace: Array, x: Array) -> None:
    """Count the work, with the iterates that were noted on the way. The last passes only check x."""
    notes = [(int(row[0]), int(row[1]), row[2:]) for row in trace if 0 < row[0] < found.iterations]
    if found.algorithm and monitor.watched:
        is_whole = found.algorithm != SIMPLEX and len(notes) < len(trace)
        left = found.iterations - len(notes) if is_whole else 1
        notes += [(found.iterations - back, found.products - back, x) for back in reversed(range(left))]
    first, counted = monitor.iterations, 0
    for iterations, products, iterate in notes:
        A.count(products - counted)
        monitor.iterations, counted = first + iterations, products
        monitor.record(iterate)
    A.count(found.products - counted)
    monitor.iterations = first + found.iterations


def suits_once_balanced(problem: Problem) -> bool:
    """Whether balancing makes another array of A: one with even rows, or a small operator written out."""
    if not (problem.is_basis_pursuit and is_plain(problem) and problem.precision < 1e-10):
        return False
    A = balanced_matrix(problem).A
    return A.dense and A.raw is not problem.A.raw


def solve_balanced(problem: Problem, monitor: Monitor) -> Solution | None:
    return in_units(solve, problem, monitor)
