"""From checked arguments to problems, and from their solutions to one result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bregflow.errors import InputError
from bregflow.regularizers import L1, Regularizer
from bregflow.solvers.core import lifting
from bregflow.solvers.core.conclusion import combine, conclude, conclude_together
from bregflow.solvers.core.matrix import Matrix
from bregflow.solvers.core.monitor import Callback, Monitor
from bregflow.solvers.core.problem import DataTerm, Problem
from bregflow.solvers.core.result import Result, Solution, Status
from bregflow.solvers.core.validation import Data, checked_data, checked_number
from bregflow.solvers.noise.cross_validation import choose_noise_std
from bregflow.solvers.options import SolverOptions
from bregflow.solvers.registry import METHODS, Auto


@dataclass(frozen=True)
class Request:
    """All that the user asked for, apart from A and b."""

    options: SolverOptions
    regularizer: Regularizer | None = None
    data_term: DataTerm | None = None
    penalty: float = 0.0
    radius: float = 0.0
    history: bool = False
    callback: Callback | None = None

    @property
    def is_plain(self) -> bool:
        """Whether this is basis pursuit by `auto`, which finds NaN and infinity in A on its way."""
        extras = self.regularizer or self.data_term or self.penalty or self.radius or self.options.noise_std
        return not extras and self.options.method == _PLAIN_AUTO


_PLAIN_AUTO = Auto()


def answer(A: Any, b: Any, request: Request) -> Result:
    """Check everything, solve, and check the solution."""
    _check_objects(request)
    data, J = checked_data(A, b, scanned_later=request.is_plain), request.regularizer or L1()
    if J.traits.makes_complex:
        data = data._replace(b=data.b.astype(np.complex128))
    if J.traits.nonnegative and data.b.dtype.kind == "c":
        return _answer_in_reals(data, J, request)
    return _answer(data, J, request, request.options.noise_std)


def _answer(data: Data, J: Regularizer, request: Request, noise_std: Any) -> Result:
    A, n = Matrix(data.A), data.A.shape[1]
    if data.b.ndim == 1:
        return _solve(_problem(A, data, J.for_size(n), request, noise_std), data, request)
    count = data.b.shape[1]
    if (joint := J.for_columns(n, count)) is not None:
        stacked = data._replace(A=lifting.Columnwise(data.A, count), b=data.b.ravel())
        result = _solve(_problem(Matrix(stacked.A), stacked, joint, request, noise_std), stacked, request)
        x, y = result.x.reshape(n, count), result.y.reshape(-1, count)
        return replace(result, x=x, y=y, products=result.products * count)
    columns = (data._replace(b=b) for b in data.b.T.copy())
    problems = [_problem(A.counted_on(None), column, J.for_size(n), request, noise_std) for column in columns]
    if request.options.name != "auto" or not problems[0].is_basis_pursuit:
        return combine([_solve(problem, data, request) for problem in problems])
    from bregflow.solvers import auto  # Imports Numba.

    monitors = [_monitor(problem, request) for problem in problems]
    return combine(list(conclude_together(A, monitors, auto.solve_together(problems, monitors), data.single)))


def _answer_in_reals(data: Data, J: Regularizer, request: Request) -> Result:
    """Real unknowns under complex measurements: each measurement is two real ones."""
    if request.data_term is not None:
        raise InputError("a data term with non-negative x needs real A and b; stack their two parts")
    noise_std = request.options.noise_std
    stacked = data._replace(A=lifting.real_rows(data.A), b=np.concatenate([data.b.real, data.b.imag]))
    per_part = noise_std / 2**0.5 if noise_std and noise_std != "auto" else noise_std
    return _in_complex(_answer(stacked, J, request, per_part))


def _in_complex(result: Result) -> Result:
    real, imaginary = np.split(result.y, 2)
    return replace(
        result,
        y=real + 1j * imaginary,
        noise_std=result.noise_std and result.noise_std * 2**0.5,
        columns=tuple(_in_complex(column) for column in result.columns),
    )


def _problem(A: Matrix, data: Data, J: Regularizer, request: Request, noise_std: Any) -> Problem:
    options, level = request.options, None if noise_std == "auto" else float(noise_std or 0) or None
    tol = options.tol or data.tol
    problem = Problem(A, data.b, J, tol, None, request.penalty, request.radius, level, request.data_term)
    if not options.method.can_solve(problem):
        what = "a data term" if problem.data_term else f"this {type(request.regularizer).__name__}"
        able = ", ".join(name for name, other in METHODS.items() if other.can_solve(problem))
        raise InputError(f"method {options.name!r} cannot solve a problem with {what}; use one of {able}")
    problem = options.method.pose(problem)
    if noise_std == "auto":
        return replace(problem, noise_std=choose_noise_std(problem, _PLAIN_AUTO.run))
    return problem


def _monitor(problem: Problem, request: Request) -> Monitor:
    return Monitor(problem, request.options.max_iterations, request.history, request.callback)


def _solve(problem: Problem, data: Data, request: Request) -> Result:
    method, monitor = request.options.method, _monitor(problem, request)
    if (
        problem.data_term is None
        and not problem.b.any()
        and not problem.regularizer.prox(problem.zero(), 1).any()
    ):
        status = Status.NOISE_LEVEL if problem.noise_std else Status.CONVERGED
        solution = Solution(problem.zero(), np.zeros_like(problem.b), status, algorithm="none, as b is zero")
    else:
        solution = method.run(problem, monitor)
    return conclude(monitor, solution._replace(algorithm=solution.algorithm or method.title), data.single)


def _check_objects(request: Request) -> None:
    if request.regularizer is not None and not isinstance(request.regularizer, Regularizer):
        raise InputError(
            f"regularizer is {request.regularizer!r}; give an instance such as bregflow.L1(), "
            "or of your own subclass of bregflow.Regularizer"
        )
    if request.callback is not None and not callable(request.callback):
        raise InputError(f"callback is {request.callback!r}; it must be a function of one argument")
    if request.data_term is None:
        return
    if not isinstance(request.data_term, DataTerm):
        raise InputError("data_term needs value(z, b), gradient(z, b), and curvature: a bound on H″")
    checked_number(request.data_term.curvature, "the curvature of data_term")
    if request.options.noise_std:
        raise InputError(
            "noise_std assumes a least-squares data term; with your own, use lasso and a penalty"
        )
