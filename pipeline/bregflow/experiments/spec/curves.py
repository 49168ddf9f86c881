"""The keys of the sweeps over the plane of δ and ρ."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from typing import Annotated, Any, ClassVar, Self

from pydantic import ConfigDict, Field, TypeAdapter, model_validator

from bregflow.experiments.plugins.names import one_of_or_plugin
from bregflow.experiments.spec.sweep import DomainName, Fraction, SweepSpec, check_size
from bregflow.experiments.spec.validation import AXIS, KeyProblem, Section, one_of
from bregflow.instances.amplitudes import SIGNALS
from bregflow.instances.matrices import MATRICES
from bregflow.instances.structures import DEFAULT, PARAMETERS, STRUCTURES, structure_of
from bregflow.store.nodes import Json

# The plan lists every cell, and at this many it is already tens of megabytes.
MOST_CELLS = 250_000
# Left without a budget, an adaptive column may cost what a uniform one of this many points would.
_UNIFORM_POINTS = 40
_ENSEMBLES = ("matrix", "signal", "domain")


class Axes(Section):
    """The `[problem]` of a grid. Every key is an axis, but for the structure and its parameters."""

    model_config = ConfigDict(extra="allow")

    matrix: Annotated[list[Annotated[str, one_of_or_plugin(MATRICES)]], AXIS] = Field(["gaussian"])
    signal: Annotated[list[Annotated[str, one_of_or_plugin(SIGNALS)]], AXIS] = Field(["gaussian"])
    domain: Annotated[list[DomainName], AXIS] = Field(["signed"])
    n: Annotated[list[Annotated[int, Field(ge=2)]], AXIS]
    delta: Annotated[list[Fraction], AXIS]
    rho: Annotated[list[Fraction], AXIS] | None = None
    structure: Annotated[str, one_of(STRUCTURES)] = DEFAULT

    @classmethod
    def valid_keys(cls) -> Collection[str]:
        return [*cls.model_fields, *PARAMETERS]

    @property
    def structure_keys(self) -> Json:
        """What each cell says of the structure."""
        return {} if self.structure == DEFAULT else {"structure": self.structure, **(self.model_extra or {})}

    def _axes(self) -> dict[str, Any]:
        return {key: values for key, values in self if key != "structure" and key not in PARAMETERS}

    @model_validator(mode="after")
    def _check_structure(self) -> Self:
        given = {} if self.model_extra is None else self.model_extra
        for key in given.keys() - STRUCTURES[self.structure].parameters():
            owner = next(name for name, each in STRUCTURES.items() if key in each.parameters())
            raise KeyProblem(key, f'needs structure = "{owner}"')
        structure = TypeAdapter(STRUCTURES[self.structure]).validate_python(given)
        given.update(vars(structure))  # with its defaults
        for n, delta, domain in itertools.product(self.n, {min(self.delta), max(self.delta)}, self.domain):
            if fault := structure.fault(n, measurements(delta, n), domain):
                raise KeyProblem("structure", fault)
        return self

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        for matrix, n in itertools.product(self.matrix, self.n):
            check_size(matrix, n)
        if (count := math.prod(len(values or [1]) for values in self._axes().values())) > MOST_CELLS:
            raise ValueError(
                f"the grid has {count:,} cells and the limit is {MOST_CELLS:,}; use fewer values"
            )
        return self

    def points(self, rho: Sequence[float] | None = None) -> Iterator[tuple[Json, Json]]:
        """Each point of the grid as it was asked for, and its cell, where whole m and k replace δ and ρ."""
        axes, keys = self._axes() | {"rho": rho or self.rho or [1.0]}, self.structure_keys
        structure = structure_of(keys)
        for values in itertools.product(*axes.values()):
            point: Json = dict(zip(axes, values, strict=True))
            cell = {key: value for key, value in point.items() if key not in ("delta", "rho")}
            m = measurements(point["delta"], point["n"])
            yield point, {**cell, **keys, "m": m, "k": structure.k(point["rho"], m)}

    def columns(self) -> list[Json]:
        """The last cell, at ρ = 1, of each distinct column."""
        return list({tuple(cell.values()): cell for _, cell in self.points([1.0])}.values())


def measurements(delta: float, n: int) -> int:
    return max(1, round(delta * n))


class CurveSpec(SweepSpec):
    """Trials of each solver over columns of ρ, on a grid or where a search puts them."""

    judge: Annotated[str, one_of(["solver"])] = "solver"
    search: Annotated[str, one_of(["grid", "adaptive"])] = "grid"
    target_width: float = Field(0.02, gt=0, le=1, strict=True)
    budget: int | None = Field(None, ge=1, le=10**9, strict=True)
    problem: Axes

    free = SweepSpec.free | {"target_width", "budget", "problem.delta", "problem.rho"}
    growing: ClassVar[frozenset[str]] = SweepSpec.growing | {f"problem.{key}" for key in ("n", *_ENSEMBLES)}

    def as_json(self) -> Json:
        stored = super().as_json()
        if self.problem.structure == DEFAULT:
            del stored["problem"]["structure"]
        return stored

    def cells(self) -> Iterator[tuple[Json, int]]:
        """Those of the grid, or one that stands for each column of a search."""
        cells = self.problem.columns() if self.search != "grid" else (c for _, c in self.problem.points())
        return ((cell | {"nested": True} if self.search == "nested" else cell, self.trials) for cell in cells)

    @property
    def cell_keys(self) -> tuple[str, ...]:
        own = [key for key in type(self.problem).model_fields if key not in Axes.model_fields]
        return "solver", *_ENSEMBLES, *self.problem.structure_keys, *own, "n", "m", "k"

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
