"""The public solvers."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bregflow.errors import ConvergenceWarning, InputError
from bregflow.regularizers import Regularizer
from bregflow.solvers.core.monitor import Callback
from bregflow.solvers.core.problem import DataTerm
from bregflow.solvers.core.result import Result
from bregflow.solvers.core.validation import checked_number
from bregflow.solvers.dispatch import Request, answer
from bregflow.solvers.options import SolverOptions

# Checking options takes as long as a small solve.
_DEFAULTS = SolverOptions()


def solve(
    A: Any,
    b: ArrayLike,
    *,
    method: str = "auto",
    regularizer: Regularizer | None = None,
    noise_std: float | Literal["auto"] | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    alpha: float | None = None,
    mu: float | Sequence[float] | None = None,
    step: float | None = None,
    smoothing: float | None = None,
    inner_steps: int | None = None,
    data_term: DataTerm | None = None,
    history: bool = False,
    callback: Callback | None = None,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
    refine: bool = True,
    sparsity: int | None = None,
    **options: Any,
) -> Result:
    """Minimize J(x) subject to Ax = b, where J is the ℓ1 norm unless `regularizer` says otherwise.

    Args:
        A: m × n. An array, a sparse matrix, or an operator of bregflow, SciPy or PyLops.
        b: m measurements, or m × r for r right-hand sides.
        method: auto, or one by name, such as bregman, linearized, lbfgs or omp.
        regularizer: J, such as `L1(weights, nonnegative)` or `TotalVariation(shape)`.
        noise_std: The deviation of each measurement's noise, or "auto" to choose it on held-out measurements.
            `auto` then returns its best estimate of x; the other methods stop at the noise level.
        tol: The relative residual and duality gap to reach: 1e-8, or 1e-5 for single-precision input.
        max_iterations: Left out, each method has its own limit.
        alpha: Minimize J(x) + ‖x‖²/(2α) instead. It equals mu times step.
        mu: The papers' μ. For `bregman` it may be a sequence, whose last value is repeated.
        step: The papers' δ, below 2/‖AAᴴ‖.
        smoothing: The width ε of Huber's function, which then replaces the absolute value.
        inner_steps: Steps on each subproblem of `linearized`.
        data_term: A smooth convex H. J is then minimized over the minimizers of H(Ax, b).
        history: Keep the residual, products and objective of each iteration.
        callback: Called after each iteration with its `iteration`, `products`, `residual` and `x`.
        start: A guess at x. It can save time, and never changes what is minimized. The greedy and
            message-passing methods ignore it, as does a named one with `alpha` or `mu`.
        time_limit: Seconds after which to stop with the x at hand, for all the right-hand sides together.
        refine: False returns a named method's own last iterate, and seeks no certificate for it.
        sparsity: The most non-zero entries that a greedy method may use.
        options: Any further options that the method declares.

    Raises `InputError` for bad input, and warns with `ConvergenceWarning` if the solve does not converge.

    Examples:
        >>> A = np.random.default_rng(0).standard_normal((20, 50))
        >>> result = bregflow.solve(A, A[:, 3] - 2 * A[:, 7])
        >>> result.certified, np.flatnonzero(result.x).tolist()
        (True, [3, 7])
    """
    named = {"alpha": alpha, "mu": mu, "step": step, "smoothing": smoothing, "inner_steps": inner_steps}
    given = [each for each in (tol, max_iterations, noise_std, sparsity, *named.values()) if each is not None]
    if given or options or refine is not True or not isinstance(method, str) or method != "auto":
        checked = SolverOptions(
            method, tol, max_iterations, noise_std, refine=refine, sparsity=sparsity, **options, **named
        )
    else:
        checked = _DEFAULTS
    request = Request(checked, regularizer, data_term, 0.0, 0.0, history, callback, start, time_limit)
    return _warned(answer(A, b, request))


def lasso(
    A: Any,
    b: ArrayLike,
    penalty: float,
    *,
    regularizer: Regularizer | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    data_term: DataTerm | None = None,
    history: bool = False,
    callback: Callback | None = None,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
) -> Result:
    """Minimize penalty·J(x) + ½‖Ax − b‖², or penalty·J(x) + H(Ax, b) with a `data_term`.

    The other arguments are those of `solve`. The dual vector is y = (b − Ax)/penalty.

    Args:
        penalty: The weight of J, above zero.

    Examples:
        >>> bregflow.lasso(np.eye(2), [3, 0.5], penalty=1).x
        array([2., 0.])
    """
    options = SolverOptions(tol=tol, max_iterations=max_iterations)
    penalty = checked_number(penalty, "penalty")
    request = Request(options, regularizer, data_term, penalty, 0.0, history, callback, start, time_limit)
    return _warned(answer(A, b, request))


def lasso_path(
    A: Any,
    b: ArrayLike,
    penalties: ArrayLike,
    *,
    regularizer: Regularizer | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    data_term: DataTerm | None = None,
    history: bool = False,
    callback: Callback | None = None,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
) -> Result:
    """The lasso for each of the penalties, which share their set-up and start from each other's answers.

    `x` has a column for each penalty, in the order given, and `columns` a result for each. The other
    arguments are those of `solve`; `start` is a guess for the largest penalty.

    Args:
        penalties: Weights of J, each above zero.

    Examples:
        >>> bregflow.lasso_path(np.eye(2), [3, 0.5], [2, 1]).x
        array([[1., 2.],
               [0., 0.]])
    """
    options, given = SolverOptions(tol=tol, max_iterations=max_iterations), np.asarray(penalties, object)
    if given.ndim != 1 or not given.size:
        raise InputError(f"penalties has shape {given.shape}; give a list of one number or more")
    checked = [checked_number(penalty, f"penalties[{i}]") for i, penalty in enumerate(given)]
    request = Request(
        options, regularizer, data_term, max(checked), 0.0, history, callback, start, time_limit
    )
    return _warned(answer(A, b, request, checked))


def bpdn(
    A: Any,
    b: ArrayLike,
    radius: float,
    *,
    regularizer: Regularizer | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    history: bool = False,
    callback: Callback | None = None,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
) -> Result:
    """Minimize J(x) subject to ‖Ax − b‖₂ ≤ radius. A converged x is never outside a positive radius.

    The other arguments are those of `solve`, which a radius of zero amounts to.

    Args:
        radius: The longest residual allowed: σ√m for noise of deviation σ.

    Examples:
        >>> bregflow.bpdn(np.eye(2), [3, 0], radius=1).x.round(6)
        array([2., 0.])
    """
    options = SolverOptions(tol=tol, max_iterations=max_iterations)
    radius = checked_number(radius, "radius", zero=True)
    request = Request(options, regularizer, None, 0.0, radius, history, callback, start, time_limit)
    return _warned(answer(A, b, request))


def _warned(result: Result) -> Result:
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    return result
