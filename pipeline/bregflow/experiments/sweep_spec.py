"""The keys shared by the kinds that solve random instances."""

import dataclasses
from collections import Counter
from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar

from pydantic import ConfigDict, Field, field_validator, model_validator

from bregflow.experiments.kind import Spec, flatten
from bregflow.experiments.validation import Table, one_of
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
        self._check()
        return self

    def _check(self) -> None:
        options: Json = {k: tuple(v) if isinstance(v, list) else v for k, v in self.options.items()}
        SolverOptions(**options)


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
