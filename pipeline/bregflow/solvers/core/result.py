"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from bregflow.arrays import Array


class Status(StrEnum):
    """Why a solve ended, from best to worst."""

    CONVERGED = "converged"
    FITTED = "fitted"
    NOISE_LEVEL = "noise_level"
    NOT_SPARSE = "not_sparse"
    MAX_ITERATIONS = "max_iterations"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    DIVERGED = "diverged"
    INCONSISTENT = "inconsistent"

    @property
    def finished(self) -> bool:
        """Whether the method ended by its own rule, so that a wrong x is a failure to recover."""
        return self in (Status.CONVERGED, Status.FITTED, Status.NOISE_LEVEL, Status.NOT_SPARSE)


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback sees after an iteration. `x` is the callback's own copy."""

    iteration: int
    products: int
    residual: float
    x: Array


@dataclass(frozen=True, eq=False)
class History:
    """One entry for each iteration: the products so far, ‖Ax − b‖/‖b‖, J(x) and the count of non-zeros."""

    iteration: Array
    products: Array
    residual: Array
    objective: Array
    nonzeros: Array


@dataclass(frozen=True, eq=False)
class Result:
    """A solution and the evidence for it.

    With many right-hand sides, `x` and `y` have a column for each and `columns` holds a result for each.
    `status`, `gap` and `residual` are then the worst of these, `iterations` the most, and `products` the sum.
    """

    x: Array = field(repr=False)
    y: Array = field(repr=False)
    """The dual vector, in double precision."""
    status: Status
    message: str
    certified: bool
    """Whether feasibility and the gap, recomputed in double precision, are both within the tolerance."""
    gap: float
    """The relative duality gap. NaN for an estimate from noisy data, which minimizes nothing."""
    residual: float
    """‖Ax − b‖/‖b‖."""
    iterations: int
    products: int
    """Applications of A plus those of Aᴴ, set-up and certificate included."""
    history: History | None = field(default=None, repr=False)
    noise_std: float | None = None
    """The noise level that was given or chosen."""
    p: Array | None = field(default=None, repr=False)
    """For J(x) = ‖Φx‖, the rest of the dual solution: Φᴴp = Aᴴy with p in the unit ball."""
    columns: "tuple[Result, ...]" = field(default=(), repr=False)
    algorithm: str = ""
    """In words, what produced x. With many right-hand sides, all that did, separated by semicolons."""

    @property
    def converged(self) -> bool:
        """Whether the solve reached its tolerance or the noise level."""
        return self.status in (Status.CONVERGED, Status.FITTED, Status.NOISE_LEVEL)


def _columns(result: Result) -> tuple[Result, ...]:
    """They may be given as a function, which makes them when they are first read."""
    if callable(columns := vars(result)["columns"]):
        columns = vars(result)["columns"] = columns()
    return tuple(columns)


Result.columns = property(_columns, lambda result, columns: vars(result).update(columns=columns))  # type: ignore[assignment]


class Solution(NamedTuple):
    """What a solver claims, before it is checked."""

    x: Array
    y: Array
    status: Status = Status.CONVERGED
    p: Array | None = None
    note: str = ""
    algorithm: str = ""
