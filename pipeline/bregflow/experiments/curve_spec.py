"""The keys of the kinds that trace curves of success over δ and ρ."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from bregflow.experiments.plugins.names import one_of_or_plugin
from bregflow.experiments.plugins.spec import PluginSpec
from bregflow.experiments.sweep_spec import DomainName, Fraction
from bregflow.experiments.validation import AXIS, KeyProblem, Table, one_of
from bregflow.instances.amplitudes import SIGNALS
from bregflow.instances.matrices import MATRICES
from bregflow.store.nodes import Json

# The plan lists every cell, and at this many it is already tens of megabytes.
MOST_CELLS = 250_000
# Left without a budget, an adaptive column may cost what a uniform one of this many points would.
_UNIFORM_POINTS = 40


class Problem(Table):
    """The `[problem]` of a grid. Every key is an axis."""

    matrix: Annotated[list[Annotated[str, one_of_or_plugin(MATRICES)]], AXIS] = Field(["gaussian"])
    signal: Annotated[list[Annotated[str, one_of_or_plugin(SIGNALS)]], AXIS] = Field(["gaussian"])
    domain: Annotated[list[DomainName], AXIS] = Field(["signed"])
    n: Annotated[list[Annotated[int, Field(ge=2)]], AXIS]
    delta: Annotated[list[Fraction], AXIS]
    rho: Annotated[list[Fraction], AXIS] | None = None

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        for matrix, n in itertools.product(self.matrix, self.n):
            if matrix in MATRICES and MATRICES[matrix].power_of_two and n & (n - 1):
                below = 1 << (n.bit_length() - 1)
                raise KeyProblem(
                    "n", f"{n} is not a power of two, as {matrix} needs; try {below} or {2 * below}"
                )
        if (count := math.prod(len(values or [1]) for _, values in self)) > MOST_CELLS:
            raise ValueError(
                f"the grid has {count:,} cells and the limit is {MOST_CELLS:,}; use fewer values"
            )
        return self

    def points(self, rho: Sequence[float] | None = None) -> Iterator[tuple[Json, Json]]:
        """Each point of the grid as it was asked for, and its cell, where whole m and k replace δ and ρ."""
        axes = dict(self) | {"rho": rho or self.rho or [1.0]}
        for values in itertools.product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            cell = {key: value for key, value in point.items() if key not in ("delta", "rho")}
            m = rounded(point["delta"] * point["n"])
            yield point, {**cell, "m": m, "k": rounded(point["rho"] * m)}

    def columns(self) -> list[Json]:
        """The last cell, with k = m, of each distinct column."""
        return list({tuple(cell.values()): cell for _, cell in self.points([1.0])}.values())


def rounded(size: float) -> int:
    """An m or a k."""
    return max(1, round(size))


class CurveSpec(PluginSpec):
    """Trials of each solver over columns of ρ, on a grid or where a search puts them."""

    judge: Annotated[str, one_of(["solver"])] = "solver"
    search: Annotated[str, one_of(["grid", "adaptive"])] = "grid"
    target_width: float = Field(0.02, gt=0, le=1, strict=True)
    budget: int | None = Field(None, ge=1, le=10**9, strict=True)
    problem: Problem

    free: ClassVar[frozenset[str]] = PluginSpec.free | {"target_width", "budget"}

    @property
    def ensembles(self) -> tuple[Sequence[str], Sequence[str]]:
        return self.problem.matrix, self.problem.signal

    @property
    def column_budget(self) -> int:
        return self.budget or _UNIFORM_POINTS * self.trials

    @model_validator(mode="after")
    def _check_search(self) -> Self:
        if self.search == "grid" and self.problem.rho is None:
            raise KeyProblem("problem.rho", 'is required, unless search = "nested" or "adaptive"')
        for key in ("target_width", "budget"):
            if self.search != "adaptive" and getattr(self, key) != type(self).model_fields[key].default:
                raise KeyProblem(key, 'applies only to search = "adaptive"; add that, or leave it out')
        return self
