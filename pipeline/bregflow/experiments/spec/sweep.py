"""The keys shared by the kinds that solve random instances."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar

from pydantic import BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from bregflow.experiments.kind import Spec
from bregflow.experiments.plugins.names import is_plugin, one_of_or_plugin
from bregflow.experiments.spec.validation import KeyProblem, Section, choose, known_keys, one_of
from bregflow.instances.matrices import MATRICES
from bregflow.instances.structures.norms import NORMS
from bregflow.solvers.options import SolverOptions, option_names
from bregflow.solvers.registry import METHODS
from bregflow.store.nodes import LARGEST_INTEGER, Json
from bregflow.theory.transition import DOMAINS

# A week, well within what a timer can wait for.
_LONGEST_LIMIT = 604_800

DomainName = Annotated[str, one_of(DOMAINS)]
Fraction = Annotated[float, Field(gt=0, le=1)]


def check_size(matrix: str, n: int) -> None:
    if matrix in MATRICES and MATRICES[matrix].power_of_two and n.bit_count() > 1:
        below = 1 << (n.bit_length() - 1)
        raise KeyProblem("n", f"{n} is not a power of two, as {matrix} needs; try {below} or {2 * below}")


class SolverEntry(Section):
    """One `[[solver]]`: a label, and the options of `bregflow.solve` that were given."""

    model_config = ConfigDict(extra="allow")

    label: str = ""
    method: Annotated[str, one_of(METHODS)] = "auto"

    @classmethod
    def valid_keys(cls) -> Collection[str]:
        return ["label", *option_names()]

    @property
    def options(self) -> Json:
        return {"method": self.method, **(self.model_extra or {})}

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        SolverOptions(**self.options)
        return self


def _with_norm(table: Json) -> Json:
    try:
        return table | {key: choose(table[key], NORMS) for key in table.keys() & {"regularizer"}}
    except ValueError as error:
        raise KeyProblem("regularizer", str(error)) from None


class SweptSolver(SolverEntry):
    """A `[[solver]]` that may be a plug-in, whose other keys are then its keyword arguments."""

    method: Annotated[str, one_of_or_plugin(METHODS)] = "auto"

    @classmethod
    def valid_keys(cls) -> Collection[str]:
        return [*super().valid_keys(), "regularizer"]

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
            return _with_norm(known_keys(table, cls.valid_keys()))
        return named | {key: value for key, value in table.items() if key not in own}

    @property
    def is_named_method(self) -> bool:
        return self.method != "auto" and not is_plugin(self.method)

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        """A method that needs the sparsity will be told each instance's k."""
        if not is_plugin(self.method):
            told: Json = {"sparsity": 1} if METHODS[self.method].needs_sparsity else {}
            SolverOptions(**told | {key: v for key, v in self.options.items() if key != "regularizer"})
        return self


Entry = TypeVar("Entry", bound=SolverEntry)


class SolversSpec(Spec, Generic[Entry]):
    """A seeded experiment that compares labelled solvers."""

    seed: int = Field(0, ge=0, le=LARGEST_INTEGER, strict=True)
    solver: list[Entry] = Field([{}], min_length=1, validate_default=True)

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


def _folders(value: Any) -> Any:
    folders = value if isinstance(value, list | tuple) else [value]
    return [str(folder) if isinstance(folder, Path) else folder for folder in folders]


class SweepSpec(SolversSpec[SweptSolver]):
    """Trials of each solver, which may be the user's own, on shared instances."""

    trials: int = Field(20, ge=1, le=10**9, strict=True)
    success_error: float = Field(1e-4, gt=0, strict=True)
    store_matrices: bool = False
    time_limit: float | None = Field(None, gt=0, le=_LONGEST_LIMIT, strict=True)
    plugin_path: Annotated[list[str], BeforeValidator(_folders)] = Field([])
    # Of the source code of each plug-in, by its key in `plugins`. A run fills them in.
    plugin_digests: dict[str, str] = Field({})

    free: ClassVar[frozenset[str]] = frozenset({"trials", "store_matrices", "plugin_path"})
    growing: ClassVar[frozenset[str]] = frozenset({"solver"})

    @abstractmethod
    def cells(self) -> Iterator[tuple[Json, int]]:
        """Each cell, of at least matrix, signal, domain, n, m and k, and its number of trials."""

    @property
    @abstractmethod
    def cell_keys(self) -> tuple[str, ...]:
        """The columns that tell apart the cells of different solvers."""

    @property
    def cost(self) -> float:
        """The work of judging an instance, in solves."""
        return 1.0

    @property
    def method_time_limit(self) -> float | None:
        """That of bregflow's own methods."""
        return self.time_limit

    @property
    def ensembles(self) -> dict[str, list[str]]:
        """The names that may be plug-ins, by their key of `[problem]`."""
        return {}

    @property
    def plugins(self) -> dict[str, str]:
        """Their names, by the label of their solver. An ensemble's label is its name."""
        ensembles = {name: name for names in self.ensembles.values() for name in names}
        named = ensembles | {entry.label: entry.method for entry in self.solver}
        return {label: name for label, name in named.items() if is_plugin(name)}

    @property
    def labels(self) -> list[str]:
        """What `--redo` can compute again."""
        return list(dict.fromkeys([*(entry.label for entry in self.solver), *self.plugins]))

    def as_json(self) -> Json:
        return self.model_dump(mode="json", exclude=None if self.plugin_digests else {"plugin_digests"})

    @model_validator(mode="after")
    def _locate_plugins(self, info: ValidationInfo) -> Self:
        """Workers start elsewhere, so they are told the spec's folder and the working directory in full."""
        home = (info.context or {}).get("folder")
        absolute = self.plugin_path and all(Path(folder).is_absolute() for folder in self.plugin_path)
        if not self.plugins or (home is None and absolute):
            return self
        base = Path(home or ".").absolute()
        folders = [*(base / folder for folder in self.plugin_path), base, Path.cwd()]
        return self.model_copy(update={"plugin_path": list(dict.fromkeys(map(str, folders)))})
