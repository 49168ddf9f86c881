"""The keys shared by the kinds that solve random instances."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar

from pydantic import ConfigDict, Field, field_validator, model_validator

from bregflow.experiments.kind import Spec, flatten
from bregflow.experiments.validation import AXIS, KeyProblem, Table, one_of
from bregflow.instances.amplitudes import SIGNALS
from bregflow.instances.matrices import MATRICES
from bregflow.solvers.methods import METHODS
from bregflow.solvers.options import SolverOptions
from bregflow.store.nodes import LARGEST_INTEGER, Json
from bregflow.theory.transition import DOMAINS

MatrixName = Annotated[str, one_of(MATRICES)]
SignalName = Annotated[str, one_of(SIGNALS)]
DomainName = Annotated[str, one_of(DOMAINS)]
Fraction = Annotated[float, Field(gt=0, le=1)]

# The plan lists every cell, and at this many it is already tens of megabytes.
MOST_CELLS = 250_000


class SolverEntry(Table):
    """One `[[solver]]`: a label, and the options of `bregflow.solve` that were given."""

    model_config = ConfigDict(extra="allow")

    label: str = ""
    method: Annotated[str, one_of(METHODS)] = "auto"

    @classmethod
    def valid_keys(cls) -> Collection[str]:
        return ["label", *(field.name for field in dataclasses.fields(SolverOptions))]

    @property
    def options(self) -> Json:
        return {"method": self.method, **(self.model_extra or {})}

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        options: Json = {k: tuple(v) if isinstance(v, list) else v for k, v in self.options.items()}
        SolverOptions(**options)
        return self


class Problem(Table):
    """The `[problem]` of a grid. Every key is an axis."""

    matrix: Annotated[list[MatrixName], AXIS] = Field(["gaussian"])
    signal: Annotated[list[SignalName], AXIS] = Field(["gaussian"])
    domain: Annotated[list[DomainName], AXIS] = Field(["signed"])
    n: Annotated[list[Annotated[int, Field(ge=2)]], AXIS]
    delta: Annotated[list[Fraction], AXIS]
    rho: Annotated[list[Fraction], AXIS]

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        for matrix, n in itertools.product(self.matrix, self.n):
            if MATRICES[matrix].power_of_two and n & (n - 1):
                below = 1 << (n.bit_length() - 1)
                raise KeyProblem(
                    "n", f"{n} is not a power of two, as {matrix} needs; try {below} or {2 * below}"
                )
        count = 1
        for _, values in self:
            count *= len(values)
        if count > MOST_CELLS:
            raise ValueError(
                f"the grid has {count:,} cells and the limit is {MOST_CELLS:,}; use fewer values"
            )
        return self

    def points(self) -> Iterator[tuple[Json, Json]]:
        """Each point of the grid as it was asked for, and its cell, where whole m and k replace δ and ρ."""
        axes = dict(self)
        for values in itertools.product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            cell = {key: value for key, value in point.items() if key not in ("delta", "rho")}
            m = max(1, round(point["delta"] * point["n"]))
            yield point, {**cell, "m": m, "k": max(1, round(point["rho"] * m))}


Entry = TypeVar("Entry", bound=SolverEntry)


def _auto() -> Any:
    return [{"method": "auto"}]


class SolversSpec(Spec, Generic[Entry]):
    """A seeded experiment that compares labelled solvers."""

    seed: int = Field(0, ge=0, le=LARGEST_INTEGER, strict=True)
    solver: list[Entry] = Field(default_factory=_auto, min_length=1, validate_default=True)

    @field_validator("solver", mode="before")
    @classmethod
    def _allow_one_table(cls, entries: Any) -> Any:
        return [entries] if isinstance(entries, dict) else entries

    @field_validator("solver")
    @classmethod
    def _label(cls, entries: list[SolverEntry]) -> list[SolverEntry]:
        """Default labels depend on earlier entries only, so adding a solver renames none."""
        uses: Counter[str] = Counter()
        labelled = []
        for entry in entries:
            uses[entry.method] += not entry.label
            default = entry.method if uses[entry.method] == 1 else f"{entry.method}-{uses[entry.method]}"
            labelled.append(entry.model_copy(update={"label": entry.label or default}))
        label, count = Counter(entry.label for entry in labelled).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} solvers have the label {label!r}; give each its own")
        return labelled

    def entry(self, label: str) -> Entry:
        return next(entry for entry in self.solver if entry.label == label)

    def flat(self) -> Json:
        options = {f"solver {entry.label!r}": entry.model_dump(exclude={"label"}) for entry in self.solver}
        return flatten({**self.as_json(), "solver": [entry.label for entry in self.solver]}) | options


class SweepSpec(SolversSpec[SolverEntry]):
    """Trials of each solver on shared instances."""

    trials: int = Field(20, ge=1, le=10**9, strict=True)
    success_error: float = Field(1e-4, gt=0, strict=True)
    store_matrices: bool = False

    free: ClassVar[frozenset[str]] = frozenset({"trials", "store_matrices", "problem.delta", "problem.rho"})
    growing: ClassVar[frozenset[str]] = frozenset(
        {"solver", "problem.n", "problem.matrix", "problem.signal", "problem.domain"}
    )
