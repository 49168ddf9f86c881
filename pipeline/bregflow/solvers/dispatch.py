"""From checked arguments to problems, and from their solutions to one result."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from bregflow.errors import InputError
from bregflow.regularizers import L1, Regularizer
from bregflow.solvers.core import lifting
from bregflow.solvers.core.conclusion import combine, conclude
from bregflow.solvers.core.matrix import Matrix
from bregflow.solvers.core.monitor import Callback, Monitor
from bregflow.solvers.core.problem import DataTerm, Problem
from bregflow.solvers.core.result import Result, Solution, Status
from bregflow.solvers.core.validation import checked_data, checked_number, checked_start
from bregflow.solvers.noise.cross_validation import choose_noise_std
from bregflow.solvers.options import SolverOptions
from bregflow.solvers.registry import METHODS, Auto


class Request(NamedTuple):
    """All that the user asked for, apart from A and b."""

    options: SolverOptions
    regularizer: Regularizer | None = None
    data_term: DataTerm | None = None
    penalty: float = 0.0
    radius: float = 0.0
    history: bool = False
    callback: Callback | None = None
    start: Any = None
    time_limit: float | None = None

    @property
    def is_plain(self) -> bool:
        """Whether this is basis pursuit by `auto`, which finds NaN and infinity in A on its way."""
        extras = self.regularizer or self.data_term or self.penalty or self.radius or self.options.noise_std
        return not extras and self.options.is_plain_auto

    @property
    def is_unlimited_auto(self) -> bool:
        """Whether `auto` is to minimize, from no start and for as long as that takes."""
        options = self.options
        extras = self.data_term or self.time_limit or options.max_iterations or options.noise_std
        return options.is_plain_auto and self.start is None and not extras


_PLAIN_AUTO = Auto()
# Beyond this, or its inverse, sums of squares overflow or vanish. Basis pursuit rescales b first.
_EXTREME = 1e150


def answer(A: Any, b: Any, request: Request, penalties: Sequence[float] = ()) -> Result:
    """Check everything, solve, and check the solution. With `penalties`, solve the lasso for each."""
    _check_objects(request)
    if not penalties and (result := _direct(A, b, request)) is not None:
        return result
    deadline = request.time_limit and time.monotonic() + float(request.time_limit)
    data, J = checked_data(A, b, scanned_later=request.is_plain), request.regularizer or L1()
    in_reals = data.b.dtype.kind == "c" and (J.traits.nonnegative or data.real_unknowns)
    if J.traits.makes_complex:
        if in_reals or J.traits.nonnegative:
            raise InputError("x is real here, which a complex transform cannot measure; use a real one")
        data = data._replace(b=data.b.astype(np.complex128))
    noise_std = request.options.noise_std
    level = 0.0 if noise_std == "auto" else float(noise_std or 0)
    if in_reals:
        # Real unknowns under complex measurements: each measurement is two real ones.
        if request.data_term is not None:
            raise InputError("a data term with real x needs real A and b; stack their two parts")
        data = data._replace(A=lifting.real_rows(data.A), b=np.concatenate([data.b.real, data.b.imag]))
        level /= 2**0.5
    options = request.options
    expects_noise = request.penalty or request.radius or noise_std or len(penalties)
    if expects_noise and (largest := float(np.abs(data.b).max())) and not 1 / _EXTREME < largest < _EXTREME:
        raise InputError(
            f"the largest entry of b is {largest:.1e}, whose square is out of range; change its units"
        )
    # It holds all the columns of b, and a regularizer that is not yet sized.
    whole = Problem(
        Matrix(data.A),
        data.b,
        J,
        options.tol or data.tol,
        penalty=request.penalty,
        radius=request.radius,
        noise_std=level or None,
        data_term=request.data_term,
        start=None if request.start is None else checked_start(request.start, data),
        precision=data.precision,
        deadline=deadline,
        insists=bool(options.tol or options.max_iterations or deadline),
    )
    solve = partial(_answer_path, penalties=penalties) if penalties else _answer
    result = solve(whole, request, data.single)
    return _in_complex(result) if in_reals else result


def _direct(A: Any, b: Any, request: Request) -> Result | None:
    J = request.regularizer
    is_unweighted = J is None or (type(J) is L1 and J.traits.weights is None)
    if request.history or request.callback or not (is_unweighted and request.is_unlimited_auto):
        return None
    options = bool(J and J.traits.nonnegative), request.penalty, request.radius
    return _short_way()(A, b, options, request.options.tol)


@cache
def _short_way() -> Callable[..., Result | None]:
    from bregflow.solvers import direct  # Imports Numba.

    return direct.answer


def _answer(whole: Problem, request: Request, single: bool) -> Result:
    A, J, start, n = whole.A, whole.regularizer, whole.start, whole.A.shape[1]
    if whole.b.ndim == 1:
        sized = J.for_size(n)
        return _solve(
            _posed(whole if sized is J else replace(whole, regularizer=sized), request), request, single
        )
    count = whole.b.shape[1]
    if (joint := J.for_columns(n, count)) is not None:
        stacked, start = Matrix(lifting.Columnwise(A.raw, count)), None if start is None else start.ravel()
        problem = replace(whole, A=stacked, b=whole.b.ravel(), regularizer=joint, start=start)
        result = _solve(_posed(problem, request), request, single)
        x, y = result.x.reshape(n, count), result.y.reshape(-1, count)
        return replace(result, x=x, y=y, products=result.products * count)
    whole = replace(whole, regularizer=J.for_size(n))

    def column(i: int) -> Problem:
        guess = None if start is None else start[:, i].copy()
        return _posed(replace(whole, A=A.counted_on(None), b=whole.b[:, i].copy(), start=guess), request)

    if request.is_unlimited_auto:
        from bregflow.solvers import together  # Imports Numba.

        if together.suits(whole):
            answers = together.solve(whole, single)
            left = np.flatnonzero(answers.algorithms == "").tolist()
            others = {i: _solve(column(i), request, single) for i in left}
            if request.history or request.callback:
                for i in np.flatnonzero(answers.algorithms != "").tolist():
                    others[i] = together.shown(answers, i, _monitor(column(i), request))
            return together.combined(answers, others)
    return combine([_solve(column(i), request, single) for i in range(count)])


def _answer_path(whole: Problem, request: Request, single: bool, penalties: Sequence[float]) -> Result:
    """From the largest penalty down, each solve starting from the last one's x."""
    if whole.b.ndim > 1:
        raise InputError(f"b has {whole.b.shape[1]} columns; a path is for one right-hand side at a time")
    results, start = {}, whole.start
    for penalty in sorted(set(penalties), reverse=True):
        problem = replace(whole, A=whole.A.counted_on(None), penalty=penalty, start=start)
        results[penalty] = _answer(problem, request, single)
        start = results[penalty].x.astype(whole.b.dtype) if results[penalty].converged else start
    return combine([results[penalty] for penalty in penalties])


def _in_complex(result: Result) -> Result:
    real, imaginary = np.split(result.y, 2)
    return replace(
        result,
        y=real + 1j * imaginary,
        noise_std=result.noise_std and result.noise_std * 2**0.5,
        columns=tuple(_in_complex(column) for column in result.columns),
    )


def _posed(problem: Problem, request: Request) -> Problem:
    """The problem as the method takes it, with the noise level chosen if that was asked for."""
    options = request.options
    if not options.method.can_solve(problem):
        what = "a data term" if problem.data_term else f"this {type(request.regularizer).__name__}"
        able = ", ".join(name for name, other in METHODS.items() if other.can_solve(problem))
        raise InputError(f"method {options.name!r} cannot solve a problem with {what}; use one of {able}")
    problem = options.method.pose(problem)
    if options.noise_std == "auto":
        return replace(problem, noise_std=choose_noise_std(problem, _PLAIN_AUTO.run))
    return problem


def _monitor(problem: Problem, request: Request) -> Monitor:
    return Monitor(problem, request.options.max_iterations, request.history, request.callback)


def _solve(problem: Problem, request: Request, single: bool) -> Result:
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
    solution = solution._replace(algorithm=solution.algorithm or method.title)
    return conclude(monitor, solution, single, method.keeps_x)


def _check_objects(request: Request) -> None:
    if request.regularizer is not None and not isinstance(request.regularizer, Regularizer):
        raise InputError(
            f"regularizer is {request.regularizer!r}; give an instance such as bregflow.L1(), "
            "or of your own subclass of bregflow.Regularizer"
        )
    if request.callback is not None and not callable(request.callback):
        raise InputError(f"callback is {request.callback!r}; it must be a function of one argument")
    if request.time_limit is not None:
        checked_number(request.time_limit, "time_limit")
    if request.data_term is None:
        return
    if not isinstance(request.data_term, DataTerm):
        raise InputError("data_term needs value(z, b), gradient(z, b), and curvature: a bound on H″")
    checked_number(request.data_term.curvature, "the curvature of data_term")
    if request.options.noise_std:
        raise InputError(
            "noise_std assumes a least-squares data term; with your own, use lasso and a penalty"
        )
