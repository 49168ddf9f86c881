"""The keys of the kinds that trace curves of success over δ and ρ."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from bregflow.experiments.plugins.names import is_plugin, one_of_or_plugin
from bregflow.experiments.sweep_spec import DomainName, Fraction, SolverEntry, SweepSpec
from bregflow.experiments.validation import AXIS, KeyProblem, Table, known_keys, one_of
from bregflow.instances.amplitudes import SIGNALS
from bregflow.instances.matrices import MATRICES
from bregflow.solvers.methods import METHODS
from bregflow.store.nodes import Json

# The plan lists every cell, and at this many it is already tens of megabytes.
MOST_CELLS = 250_000
# Left without a budget, an adaptive column may cost what a uniform one of this many points would.
_UNIFORM_POINTS = 40
# A week, well within what a timer can wait for.
_LONGEST_LIMIT = 604_800


class SweptSolver(SolverEntry):
    """A `[[solver]]` that may be a plug-in, whose other keys are then its keyword arguments."""

    method: Annotated[str, one_of_or_plugin(METHODS)] = "auto"

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        if "time_limit" in table:
            raise KeyProblem("time_limit", "holds for every solver; move it above the first table")
        own = {key: value for key, value in table.items() if str(key).lower() in cls.model_fields}
        named = known_keys(own, cls.model_fields)
        if not is_plugin(named.get("method")):
            return known_keys(table, cls.valid_keys())
        return named | {key: value for key, value in table.items() if key not in own}

    def _check(self) -> None:
        if not is_plugin(self.method):
            super()._check()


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


def _folders(value: Any) -> Any:
    return [str(entry) if isinstance(entry, Path) else entry for entry in _listed(value)]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class CurveSpec(SweepSpec):
    """Trials of each solver over columns of ρ, on a grid or where a search puts them."""

    solver: list[SweptSolver] = Field([{}], min_length=1, validate_default=True)  # type: ignore[assignment]
    judge: Annotated[str, one_of(["solver"])] = "solver"
    search: Annotated[str, one_of(["grid", "adaptive"])] = "grid"
    target_width: float = Field(0.02, gt=0, le=1, strict=True)
    budget: int | None = Field(None, ge=1, le=10**9, strict=True)
    time_limit: float | None = Field(None, gt=0, le=_LONGEST_LIMIT, strict=True)
    plugin_path: Annotated[list[str], BeforeValidator(_folders)] = Field([])
    problem: Problem

    free: ClassVar[frozenset[str]] = SweepSpec.free | {"target_width", "budget", "plugin_path"}

    @property
    def column_budget(self) -> int:
        return self.budget or _UNIFORM_POINTS * self.trials

    @property
    def plugins(self) -> list[str]:
        names = (*(entry.method for entry in self.solver), *self.problem.matrix, *self.problem.signal)
        return [name for name in names if is_plugin(name)]

    @model_validator(mode="after")
    def _check_search(self) -> Self:
        if self.search == "grid" and self.problem.rho is None:
            raise KeyProblem("problem.rho", 'is required, unless search = "nested" or "adaptive"')
        for key in ("target_width", "budget"):
            if self.search != "adaptive" and getattr(self, key) != type(self).model_fields[key].default:
                raise KeyProblem(key, 'applies only to search = "adaptive"; add that, or leave it out')
        return self

    @model_validator(mode="after")
    def _locate_plugins(self, info: ValidationInfo) -> Self:
        """Workers start elsewhere, so they are told the spec's folder and the working directory in full."""
        home = (info.context or {}).get("folder")
        if not self.plugins or (home is None and self.plugin_path and _all_absolute(self.plugin_path)):
            return self
        base = Path(home or ".").absolute()
        folders = [*(base / folder for folder in self.plugin_path), base, Path.cwd()]
        return self.model_copy(update={"plugin_path": list(dict.fromkeys(map(str, folders)))})


def _all_absolute(folders: Sequence[str]) -> bool:
    return all(Path(folder).is_absolute() for folder in folders)
