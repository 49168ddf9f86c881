"""Checking what a method claims, and putting the outcome into words."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators import Operator, adjoint_test
from bregflow.solvers.core.certificate import Certificate, certify
from bregflow.solvers.core.consistency import closest_fit, is_inconsistent
from bregflow.solvers.core.matrix import Matrix, double, inner, length, single_type
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Result, Solution, Status

# How far inside the ball x is placed, in roundings of ‖b‖. An ill-conditioned A needs the later ones.
_BALL_MARGINS = (0.25, 1.0, 2.0, 4.0, 8.0, 32.0, 1e3, 3e4)
# A recomputation in double precision can be off by this much of ‖b‖.
_LEAST_MARGIN = 1e-15
# The method's own x is kept for an inconsistent system unless least squares is clearly closer.
_CLEARLY = 0.9
# A relative mismatch that an operator working in single precision does not reach by rounding.
_WRONG_ADJOINT = 1e-3
# A residual more than this many times the plausible noise is not noise.
_NOISE_MARGIN = 2.0

_MESSAGES = {
    Status.CONVERGED: "Certified{what}: {figures}.",
    Status.FITTED: "x fits b with {nonzeros} non-zero entries: {figures}. Nothing shows that it is optimal.",
    Status.NOT_SPARSE: (
        "No sparse x was found that fits b: {figures} with {nonzeros} non-zero entries for {m} measurements. "
        "Try another method{or_else}."
    ),
    Status.NOISE_LEVEL: "Estimated at the noise level {noise:.3g}: {figures}.",
    Status.MAX_ITERATIONS: (
        "Not converged after {iterations} iterations: {figures}. Raise max_iterations{or_else}."
    ),
    Status.TIME_LIMIT: "Stopped at the time limit, after {iterations} iterations: {figures}.",
    Status.STALLED: (
        "Stalled: {figures}. The problem is too ill-conditioned for its precision; raise tol{or_else}."
    ),
    Status.DIVERGED: (
        "The iteration diverged. Check an operator with bregflow.operators.adjoint_test, and the prox or "
        "curvature of anything of your own."
    ),
    Status.INCONSISTENT: (
        "The system is inconsistent: no admissible x fits b as closely as asked (relative residual "
        "{residual:.1e}). If b is noisy, give a noise_std that covers the noise, or bpdn a larger radius."
    ),
}
_SETTLED = (
    "Stopped after {iterations} iterations, as more digits were coming slowly: {figures}. Give tol to go on "
    "to that accuracy, or to accept this one."
)


def conclude(monitor: Monitor, solution: Solution, single: bool, keeps_x: bool = False) -> Result:
    """The result of one problem. Its status is `converged` exactly when the certificate holds."""
    problem = monitor.problem
    x, p, certificate = _checked(problem, solution, single)
    status = _status(monitor, solution, x, certificate)
    if status is Status.INCONSISTENT and not keeps_x and (closest := closest_fit(problem)) is not None:
        # A dual method runs away on such a system, and its last x can be anything.
        fallback = Solution(closest, np.zeros_like(problem.b), status, algorithm="least squares")
        if not (checked := _checked(problem, fallback, single))[2].residual > _CLEARLY * certificate.residual:
            solution, (x, p, certificate) = fallback, checked
    note = _adjoint_fault(problem.A, status) or solution.note
    return Result(
        x=x,
        y=solution.y / certificate.shrink,
        status=status,
        message=f"{_message(monitor, status, x, certificate)} {note}".rstrip(),
        certified=certificate.holds,
        gap=certificate.gap,
        residual=certificate.residual,
        iterations=monitor.iterations,
        products=problem.A.products,
        history=monitor.history(),
        noise_std=problem.noise_std,
        p=None if p is None else p / certificate.shrink,
        algorithm=solution.algorithm,
    )


def certified_result(
    x: Array,
    y: Array,
    residual: float,
    gap: float,
    tol: float,
    iterations: int,
    products: int,
    algorithm: str,
) -> Result:
    """The result of an answer that has passed the compiled check."""
    message = f"Certified: {_figures(residual, gap, tol)}."
    return Result(
        x, y, Status.CONVERGED, message, True, gap, residual, iterations, products, algorithm=algorithm
    )


def _returned_type(x: Array, single: bool) -> np.dtype[Any]:
    return single_type(x.dtype) if single else x.dtype


def summary(notable: dict[int, Result], count: int) -> Result:
    """The worst of `count` columns, with the verdict on all. Those not `notable` are certified."""
    order = list(Status)
    index = max(notable, key=lambda i: (order.index(notable[i].status), notable[i].residual))
    converged = count - sum(not column.converged for column in notable.values())
    return replace(
        notable[index],
        message=f"{converged} of {count} columns converged. The worst is {index}. {notable[index].message}",
        certified=all(column.certified for column in notable.values()),
        history=None,
    )


def combine(columns: list[Result]) -> Result:
    """The result of many right-hand sides."""
    multipliers = [column.p for column in columns if column.p is not None]
    return replace(
        summary(dict(enumerate(columns)), len(columns)),
        x=np.array([column.x for column in columns]).T,
        y=np.array([column.y for column in columns]).T,
        gap=float(np.max([column.gap for column in columns])),
        residual=float(np.max([column.residual for column in columns])),
        iterations=max(column.iterations for column in columns),
        products=sum(column.products for column in columns),
        noise_std=max(column.noise_std or 0.0 for column in columns) or None,
        p=np.column_stack(multipliers) if len(multipliers) == len(columns) else None,
        columns=tuple(columns),
        algorithm="; ".join(dict.fromkeys(column.algorithm for column in columns)),
    )


def _checked(problem: Problem, solution: Solution, single: bool) -> tuple[Array, Array | None, Certificate]:
    """x and p as they are returned, and their certificate."""
    x, y, status, p = solution[:4]
    x, dtype = np.maximum(x, 0) if problem.traits.nonnegative else x, _returned_type(x, single)
    x = (
        _into_ball(problem, x, dtype)
        if problem.radius and status is Status.CONVERGED
        else x.astype(dtype, copy=False)
    )
    has_no_dual = problem.noise_std or (status in (Status.FITTED, Status.NOT_SPARSE) and not y.any())
    if has_no_dual or not np.isfinite(length(y) + length(double(x))):
        misfit = length(problem.b - problem.A.forward(double(x))) / problem.size
        return x, None, Certificate(False, misfit, np.nan, 1.0)
    if (J := problem.traits.analysis) is not None and problem.alpha is None:
        p = J.multipliers(problem.A.backward(y), p)
    return x, p, certify(problem, x, y, p)


def _status(monitor: Monitor, solution: Solution, x: Array, certificate: Certificate) -> Status:
    """What the data bear out of a solver's claim."""
    problem, (m, n), claimed = monitor.problem, monitor.problem.A.shape, solution.status
    if certificate.holds:
        return Status.CONVERGED
    fits = certificate.residual <= (problem.plausible_noise / problem.size or problem.tol)
    success = Status.NOISE_LEVEL if problem.noise_std else Status.FITTED
    if claimed is Status.NOT_SPARSE and fits:
        # Any m columns fit any b, so a search for a sparse x that ends there has found nothing.
        return claimed if solution.may_be_chance or (m <= np.count_nonzero(x) and m < n) else success
    if (claimed is Status.FITTED and fits) or (
        claimed is Status.NOISE_LEVEL and _explains(problem, certificate)
    ):
        return claimed
    if claimed is Status.INCONSISTENT and not _has_a_fit(problem):
        return claimed
    if claimed is Status.MAX_ITERATIONS and monitor.problem.out_of_time:
        return Status.TIME_LIMIT
    # A limit that the user set explains itself, and a diagnosis would spend products beyond it.
    cut_short = claimed is Status.MAX_ITERATIONS and monitor.spent
    if not cut_short and is_inconsistent(problem, certificate.residual):
        return Status.INCONSISTENT
    return (
        claimed if claimed in (Status.NOT_SPARSE, Status.MAX_ITERATIONS, Status.DIVERGED) else Status.STALLED
    )


def _explains(problem: Problem, certificate: Certificate) -> bool:
    """Whether an estimate leaves no more of b than noise, with room for a level that is a guess."""
    return certificate.residual <= max(_NOISE_MARGIN * problem.plausible_noise / problem.size, problem.tol)


def _has_a_fit(problem: Problem) -> bool:
    """Whether least squares finds an admissible x that fits b as closely as asked."""
    x = closest_fit(problem)
    return x is not None and not (problem.traits.nonnegative and x.min() < 0) and not is_inconsistent(problem)


def _adjoint_fault(A: Matrix, status: Status) -> str:
    """A wrong adjoint makes a sound problem look inconsistent or ill-conditioned."""
    if isinstance(A.raw, Operator) and status in (Status.INCONSISTENT, Status.STALLED, Status.DIVERGED):
        try:
            adjoint_test(A, tol=_WRONG_ADJOINT)
        except InputError as error:
            return f"The likely cause is that the operator's adjoint is wrong: {error}."
    return ""


def _figures(residual: float, gap: float, tol: float) -> str:
    if math.isnan(gap):
        return f"relative residual {residual:.1e}"
    return f"relative residual {residual:.1e}, duality gap {gap:.1e}, tolerance {tol:.1e}"


def _message(monitor: Monitor, status: Status, x: Array, certificate: Certificate) -> str:
    problem, (_, residual, gap, _) = monitor.problem, certificate
    expects_noise = problem.noise_std or problem.penalty or problem.radius
    return (_SETTLED if monitor.settled and status is Status.MAX_ITERATIONS else _MESSAGES[status]).format(
        what="" if problem.alpha is None else f" for the problem with alpha = {problem.alpha:g}",
        figures=_figures(residual, gap, problem.tol),
        or_else="" if expects_noise else ", or give noise_std if b is noisy",
        residual=residual,
        noise=problem.noise_std or 0.0,
        iterations=monitor.iterations,
        nonzeros=np.count_nonzero(x),
        m=len(problem.b),
    )


def _into_ball(problem: Problem, x: Array, dtype: np.dtype[Any]) -> Array:
    """Stretch x until its residual, once x is rounded, is just inside the radius.

    To first order that keeps x optimal. The margin lets anyone's recomputation find it inside as well.
    """
    z = problem.A.uncounted().forward(x)
    residual = problem.b - z
    if x.dtype == dtype and length(residual) <= problem.radius - _LEAST_MARGIN * problem.size:
        return x
    problem.A.count(1)
    # In units of ‖b‖, since fourth powers follow.
    residual, z, stretched = residual / problem.size, z / problem.size, x.astype(dtype)
    along = inner(residual, z)
    for roundings in _BALL_MARGINS:
        margin = min(
            max(roundings * float(np.finfo(dtype).eps), _LEAST_MARGIN) * problem.size, problem.radius / 2
        )
        overshoot = inner(residual, residual) - ((problem.radius - margin) / problem.size) ** 2
        room = along**2 - overshoot * inner(z, z)
        if overshoot > 0 and along > 0 and room >= 0:
            stretched = (x * (1 + overshoot / (along + room**0.5))).astype(dtype)
        if length(problem.b - problem.A.forward(double(stretched))) <= problem.radius - margin / 2:
            break
    return stretched
