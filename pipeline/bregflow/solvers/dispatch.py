"""From checked arguments to problems, and from their solutions to one result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.regularizers import L1, AnalysisL1, GroupL1, Regularizer
from bregflow.regularizers.smoothed import Smoothed
from bregflow.solvers import lifting
from bregflow.solvers.auto import compiled
from bregflow.solvers.matrix import Matrix
from bregflow.solvers.methods import METHODS
from bregflow.solvers.methods.base import Parameters
from bregflow.solvers.methods.linearized import default_step
from bregflow.solvers.monitor import Callback, Monitor
from bregflow.solvers.noise.holdout import choose_noise_std
from bregflow.solvers.options import SolverOptions
from bregflow.solvers.problem import DataTerm, Problem
from bregflow.solvers.result import Result, Solution, Status
from bregflow.solvers.validation import Data, checked_data, checked_number
from bregflow.solvers.verdict import combine, conclude, conclude_together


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


# Plain basis pursuit, which goes straight to the exact solver.
_PLAIN = Request(SolverOptions())


def answer(A: Any, b: Any, request: Request) -> Result:
    """Check everything, solve, and check the solution."""
    _check_objects(request)
    data, J = checked_data(A, b, scanned_later=request == _PLAIN), request.regularizer or L1()
    if isinstance(J, AnalysisL1) and J.transform.dtype.kind == "c":
        data = data._replace(b=data.b.astype(np.complex128))
    if isinstance(J, L1) and J.nonnegative and data.b.dtype.kind == "c":
        return _answer_in_reals(data, J, request)
    return _answer(data, J, request)


def _answer(data: Data, J: Regularizer, request: Request) -> Result:
    n = data.A.shape[1]
    if data.b.ndim == 1:
        return _solve(_problem(Matrix(data.A), data, J.for_size(n), request), data, request)
    if isinstance(J, GroupL1) and J.joint:
        return _answer_jointly(data, J, request)
    A = Matrix(data.A)
    columns = [data._replace(b=b) for b in data.b.T.copy()]
    problems = [_problem(A.fresh(), column, J.for_size(n), request) for column in columns]
    watched = request.history or request.callback is not None
    if (
        request.options.method != "auto"
        or watched
        or request.options.noise_std
        or not compiled.suits(problems[0])
    ):
        return combine([_solve(problem, data, request) for problem in problems])
    monitors = [Monitor(problem, request.options.max_iterations) for problem in problems]
    solutions = compiled.solve_many(problems, monitors)
    return combine(list(conclude_together(A, monitors, solutions, data.single)))


def _answer_jointly(data: Data, J: GroupL1, request: Request) -> Result:
    n, count = data.A.shape[1], data.b.shape[1]
    stacked = data._replace(A=lifting.Columnwise(data.A, count), b=data.b.ravel())
    problem = _problem(Matrix(stacked.A), stacked, J.for_size(n, count), request)
    result = _solve(problem, stacked, request)
    x, y = result.x.reshape(n, count), result.y.reshape(-1, count)
    return replace(result, x=x, y=y, products=result.products * count)


def _answer_in_reals(data: Data, J: L1, request: Request) -> Result:
    """Real unknowns under complex measurements: each measurement is two real ones."""
    if request.data_term is not None:
        raise InputError("a data term with non-negative x needs real A and b; stack their two parts")
    options = request.options
    if options.noise_std and options.noise_std != "auto":
        options = replace(options, noise_std=options.noise_std / 2**0.5)
    stacked = data._replace(A=lifting.real_rows(data.A), b=np.concatenate([data.b.real, data.b.imag]))
    return _in_complex(_answer(stacked, J, replace(request, options=options)))


def _in_complex(result: Result) -> Result:
    real, imaginary = np.split(result.y, 2)
    return replace(
        result,
        y=real + 1j * imaginary,
        noise_std=result.noise_std and result.noise_std * 2**0.5,
        columns=tuple(_in_complex(column) for column in result.columns),
    )


def _problem(A: Matrix, data: Data, J: Regularizer, request: Request) -> Problem:
    options = request.options
    if options.smoothing:
        if not isinstance(J, L1) or J.nonnegative:
            raise InputError("smoothing applies to the ℓ1 norm of signed or complex x; leave it out here")
        J = Smoothed(J, options.smoothing)
    noise_std = None if options.noise_std == "auto" else float(options.noise_std or 0) or None
    tol = options.tol or data.tol
    return Problem(
        A, data.b, J, tol, options.alpha, request.penalty, request.radius, noise_std, request.data_term
    )


def _solve(problem: Problem, data: Data, request: Request) -> Result:
    options = request.options
    method = METHODS[options.method]
    if not method.solves(problem):
        what = "a data term" if problem.data_term else f"this {type(request.regularizer).__name__}"
        able = ", ".join(name for name, other in METHODS.items() if other.solves(problem))
        raise InputError(f"method {options.method!r} cannot solve a problem with {what}; use one of {able}")
    problem, parameters = _with_parameters(problem, options)
    if options.noise_std == "auto":
        problem = replace(problem, noise_std=choose_noise_std(problem))
    monitor = Monitor(problem, options.max_iterations, request.history, request.callback)
    if _zero_solves(problem):
        status = Status.NOISE_LEVEL if problem.noise_std else Status.CONVERGED
        return conclude(monitor, Solution(problem.zero(), np.zeros_like(problem.b), status), data.single)
    return conclude(monitor, method.run(problem, parameters, monitor), data.single)


def _zero_solves(problem: Problem) -> bool:
    """Zero data, and a regularizer that is least at zero."""
    if problem.data_term is not None or problem.b.any():
        return False
    zero: Array = problem.zero()
    return not problem.regularizer.prox(zero, 1.0).any()


def _with_parameters(problem: Problem, options: SolverOptions) -> tuple[Problem, Parameters]:
    """Any two of μ, δ and α = μδ give the third, and μ alone goes with the default δ."""
    mu, step = options.mu, options.step
    mus = mu if isinstance(mu, tuple) else (mu,) if mu else ()
    if mus and "alpha" in METHODS[options.method].takes:
        step = step or (options.alpha / mus[0] if options.alpha else default_step(problem))
        problem = replace(problem, alpha=mus[0] * step)
    return problem, Parameters(mus, step, options.inner_steps or 1)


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
