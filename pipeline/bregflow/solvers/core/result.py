"""What a solve returns."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from bregflow import notebook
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

    `status` and `message` say why the solve ended. With many right-hand sides, `x` and `y` have a column for
    each and `columns` holds a result for each. `status`, `gap` and `residual` are then the worst of these,
    `iterations` the most, and `products` the sum. `columns` may be made from `x` and `y` when it is first
    read, so read it before changing them in place. A b of one column counts as a vector.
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
    """For `bregman`, the outer ones."""
    products: int
    """Applications of A plus those of Aᴴ, set-up and certificate included, but not factorizations."""
    history: History | None = field(default=None, repr=False)
    """If asked for, the arrays `iteration`, `products`, `residual`, `objective` and `nonzeros`. Keeping them
    does not change the solve. On basis pursuit `auto` reports once a round."""
    noise_std: float | None = None
    """The noise level that was given or chosen."""
    p: Array | None = field(default=None, repr=False)
    """For J(x) = ‖Φx‖, the rest of the dual solution: Φᴴp = Aᴴy with p in the unit ball. For a sum,
    Φ stacks each term's transform times its factor; a term with `nonnegative` is scaled like the heaviest."""
    columns: "tuple[Result, ...]" = field(default=(), repr=False)
    algorithm: str = ""
    """In words, what produced x. With many right-hand sides, all that did, separated by semicolons."""

    @property
    def converged(self) -> bool:
        """Whether the solve reached its tolerance or the noise level."""
        return self.status in (Status.CONVERGED, Status.FITTED, Status.NOISE_LEVEL)

    def _repr_html_(self) -> str:
        shape = " × ".join(f"{size:,}" for size in self.x.shape)
        facts = {
            "Message": self.message,
            "x": f"{shape} entries, {(self.x != 0).sum():,} non-zero",
            "Residual": f"{self.residual:.2g}",
            "Gap": "" if math.isnan(self.gap) else f"{self.gap:.2g}",
            "Noise": f"{self.noise_std:.3g}" if self.noise_std else "",
            "Algorithm": self.algorithm,
            "Cost": f"{self.iterations:,} iterations, {self.products:,} products",
        }
        heading = f"{self.status}, {'certified' if self.certified else 'not certified'}"
        return notebook.facts(heading, (fact for fact in facts.items() if fact[1]))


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
    may_be_chance: bool = False
    """Whether a search knows that its fit of b shows nothing, however few the entries."""
