"""Whether α is large enough for linearized Bregman to solve basis pursuit."""

from typing import Any

from numpy.typing import ArrayLike

from bregflow.arrays import Array
from bregflow.errors import InputError, RunError
from bregflow.regularizers import L1, Regularizer
from bregflow.solvers.core.matrix import inner
from bregflow.solvers.core.validation import checked_data, checked_number
from bregflow.solvers.dispatch import Request, answer
from bregflow.solvers.options import SolverOptions

# Both solves go this much further than the comparison between them.
_MARGIN = 0.1
_STRIDE = 100.0


def alpha_is_exact(A: Any, b: ArrayLike, alpha: float, *, regularizer: Regularizer | None = None) -> bool:
    """Whether the solution x of min J(x) + ‖x‖²/(2α) subject to Ax = b also minimizes J alone.

    This is the test of Theorem 3.9 in Yin (2010), "Analysis and generalizations of the linearized Bregman
    method". It asks for a y with ‖Aᴴy‖∞ ≤ 1 and Aᴴy = sign(x) on the support of x. If there is one, every
    dual solution of basis pursuit is one, so it suffices to find any and to see whether it closes the gap
    with x.

    Raises `RunError` if either problem cannot be solved, so that the question stays open.

    Args:
        A: As for `solve`.
        b: The measurements.
        alpha: The α to test.
        regularizer: J, by default the ℓ1 norm.

    Examples:
        >>> [bregflow.alpha_is_exact([[1, 1, 2], [1, 0, -2]], [4, 3], alpha) for alpha in (4, 8)]
        [False, True]
    """
    alpha, data = checked_number(alpha, "alpha"), checked_data(A, b)
    if data.b.ndim > 1:
        raise InputError(f"b has {data.b.shape[1]} columns; test one right-hand side at a time")
    J = regularizer or L1()

    def minimizer(choice: float | None) -> Array:
        result = answer(data.A, data.b, Request(SolverOptions(tol=_MARGIN * data.tol, alpha=choice), J))
        if not result.certified:
            raise RunError(f"cannot tell whether alpha = {alpha:g} is exact. {result.message}")
        return result.x

    best = minimizer(None)
    least = J.value(best)
    # Every α above an exact one is exact, and the smaller is the easier to solve with.
    trial = inner(best, best) / least if least > 0 else alpha
    while True:
        trial = min(_STRIDE * trial, alpha)
        exact = J.value(minimizer(trial)) - least <= data.tol * max(abs(least), J.unpenalized(best))
        if exact or trial == alpha:
            return bool(exact)
