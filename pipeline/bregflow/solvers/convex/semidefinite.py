"""Ax = b for a sum of nuclear norms, by an interior-point method. A group is a matrix of one row.

‖X‖ is the least trace of a positive semidefinite Z that has X/2 in its upper right corner (Fazel 2002), and
y is feasible where S = I − [0 V; Vᴴ 0] is positive semidefinite, for V = Aᴴy. The steps have Nesterov and
Todd's scaling and Mehrotra's correction, as in Todd, Toh and Tütüncü (1998). They take no longer where the
optimum is degenerate or the columns are nearly parallel, which is where splitting stalls.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from bregflow.arrays import Array
from bregflow.regularizers.base import least_weight
from bregflow.solvers.convex.independent_rows import Rows, independent_rows
from bregflow.solvers.core.certificate import MARGIN, certify, shortfall
from bregflow.solvers.core.matrix import MAX_ENTRIES, inner, length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status

# Completions and deconvolutions take 10 to 45.
_STEPS = 60
# The fraction of the way to the boundary that a step goes.
_DAMPING = 0.95
# b is fitted to this fraction of the tolerance and no closer, so that y does not follow its rounding.
_RESIDUAL = 0.25
# An interior point has no exact zeros. A prox step of this fraction of the largest entry restores them.
_ROUNDING_STEP = 1e-4


def suits(problem: Problem) -> bool:
    """Whether J is such a sum, and the matrix of a step can be held."""
    J, m = problem.traits, len(problem.b)
    is_groups = J.separable and J.labels is not None and not J.nonnegative
    if not (J.nuclear or is_groups):
        return False
    count, p, q = _places(problem).shape
    return bool(m * count * (p + q) ** 2 * (4 if problem.b.dtype.kind == "c" else 1) <= MAX_ENTRIES)


def solve(problem: Problem, monitor: Monitor) -> Solution | None:
    """The best point found, with exact zeros if it is then still certified. None if b is out of reach."""
    if (rows := independent_rows(problem)) is None:
        return None
    J, best, least, goal = problem.regularizer, None, np.inf, MARGIN * problem.tol
    monitor.attempt(_STEPS)
    for x, y in _iterates(problem, rows):
        if (error := _error(problem, found := _paired(problem, x, y))) <= max(least, goal):
            best, least = found, error
        if error <= goal:
            step = _ROUNDING_STEP * np.abs(x).max() / np.mean(_weights(problem))
            rounded = _paired(problem, J.prox(x + step * problem.A.backward(y), step), y)
            if _error(problem, rounded) <= goal:
                return rounded
        if monitor.step(x):
            break
    status = Status.MAX_ITERATIONS if monitor.spent else Status.STALLED
    return best and best._replace(status=Status.CONVERGED if least <= problem.tol else status)


def _paired(problem: Problem, x: Array, y: Array) -> Solution:
    """⟨b, y⟩ can exceed J(x), since x leaves a residual. A shorter y is dual feasible too."""
    value, bound = problem.regularizer.value(x), inner(problem.b, y)
    return Solution(x, y * (value / bound) if bound > value else y)


def _error(problem: Problem, found: Solution) -> float:
    return shortfall(problem, certify(problem, found.x, found.y))


def _places(problem: Problem) -> Array:
    """The index in x of each entry of each matrix. Short groups are filled up with the index n."""
    n, labels = problem.A.shape[1], problem.traits.labels
    if labels is None:
        return np.arange(n).reshape(1, *problem.traits.nuclear or ())
    sizes = np.bincount(labels)
    places = np.full((len(sizes), sizes.max()), n)
    places[np.arange(sizes.max()) < sizes[:, None]] = np.argsort(labels, kind="stable")
    return places[:, None]


def _weights(problem: Problem) -> Array:
    """A free group is charged too little for the certificate to notice."""
    weights = np.ones(1) if problem.traits.weights is None else problem.traits.weights
    return np.maximum(weights, _RESIDUAL * problem.tol * least_weight(weights))


def _iterates(problem: Problem, rows: Rows) -> Iterator[tuple[Array, Array]]:
    """x and y along the central path, until rounding ends it. Z is kept as a factor, Z = LLᴴ."""
    places, dtype = _places(problem), problem.b.dtype
    (_, p, q), parts = places.shape, [1, 1j] if dtype.kind == "c" else [1]
    # One constraint for each real number in b, on matrices that have the weights in them.
    weights = _weights(problem)[:, None, None]
    V = np.pad(rows.Q.conj(), ((0, 0), (0, 1)))[:, places] / weights
    V = np.stack([part * V for part in parts], axis=1).reshape(-1, *places.shape)
    c, lengths = rows.b.view(np.float64), np.repeat(rows.lengths, len(parts))
    identity = np.tile(np.eye(p + q, dtype=dtype), (len(places), 1, 1))
    L, z = identity * np.sqrt(length(c) * weights.max()), np.zeros_like(c)
    x, y_length = np.zeros(problem.A.shape[1] + 1, dtype), weights.max() / lengths[0]
    while True:
        X = 2 * L[:, :p] @ _adjoint(L[:, p:])
        x[places] = X / weights
        yield x[:-1].copy(), rows.dual(z.view(dtype))
        # Ax + λy = b, where λ falls as y grows.
        y_length = max(y_length, length(z / lengths))
        give = _RESIDUAL * problem.tol * problem.size / y_length / lengths**2
        S = identity - _with_adjoint(identity[:, :, :p] @ np.tensordot(z, V, 1) @ identity[:, p:])
        try:
            L, change = _step(V, L, np.linalg.cholesky(S), give, c - _flat(V) @ _flat(X[None])[0] - give * z)
        except np.linalg.LinAlgError:
            return
        z = z + change


def _step(V: Array, L: Array, R: Array, give: Array, residual: Array) -> tuple[Array, Array]:
    """A predictor and a corrector from Z = LLᴴ and S = RRᴴ. Return the new L, and the change of y."""
    _, values, right = np.linalg.svd(_adjoint(R) @ L)
    # G⁻¹ZG⁻ᴴ and GᴴSG are both this diagonal matrix.
    p, centre = V.shape[2], values[:, :, None] * np.eye(values.shape[1], dtype=L.dtype)
    G = L @ _adjoint(right) / np.sqrt(values[:, None])
    B = _flat(_with_adjoint(_adjoint(G[:, :p]) @ V @ G[:, p:]))
    factor = np.linalg.qr(np.vstack([B.T, np.diag(np.sqrt(give))]), mode="r")

    def direction(total: Array) -> tuple[Array, Array, Array, float]:
        """The scaled changes of Z and S that have this sum, the change of y, and the longest step."""
        dZ, dy = total, np.zeros_like(residual)
        for _ in range(2):  # the second pass is iterative refinement
            misfit = residual - B @ _flat(dZ[None])[0] - give * dy
            change = linalg.cho_solve((factor, False), misfit, check_finite=False)
            dZ, dy = dZ + (change @ B).view(L.dtype).reshape(L.shape), dy + change
        lowest = np.linalg.eigvalsh([dZ, total - dZ] / np.sqrt(values[:, None] * values[:, :, None])).min()
        return dZ, total - dZ, dy, min(_DAMPING / max(-lowest, 1e-12), 1.0)

    dZ, dS, _, t = direction(-centre)
    wanted = 2 * (1 - t) ** 2 * np.mean(values**2) * np.eye(values.shape[1]) - _with_adjoint(dZ @ dS)
    dZ, _, dy, t = direction(wanted / (values[:, None] + values[:, :, None]) - centre)
    return G @ np.linalg.cholesky(centre + t * dZ), t * dy


def _adjoint(M: Array) -> Array:
    return M.conj().swapaxes(-1, -2)


def _with_adjoint(M: Array) -> Array:
    return np.asarray(M + _adjoint(M))


def _flat(M: Array) -> Array:
    """A row of real numbers for each item along the first axis."""
    return np.ascontiguousarray(M).reshape(len(M), -1).view(np.float64)
