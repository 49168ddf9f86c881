"""The keys shared by the kinds that solve random instances."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, model_validator

from bregflow.experiments.kind import Spec
from bregflow.experiments.plugins import functions
from bregflow.experiments.plugins.names import FUNCTION, Origin, is_plugin
from bregflow.experiments.spec.solvers import Solvers, SweptSolver
from bregflow.experiments.spec.validation import KeyProblem, Section, one_of
from bregflow.instances.given import MOST_ENTRIES
from bregflow.instances.matrices import MATRICES
from bregflow.store.nodes import LARGEST_INTEGER, Json
from bregflow.store.objects import Objects
from bregflow.theory.transition import DOMAINS

# A week, well within what a timer can wait for.
_LONGEST_LIMIT = 604_800

DomainName = Annotated[str, one_of(DOMAINS)]
Seed = Annotated[int, Field(ge=0, le=LARGEST_INTEGER, strict=True)]
Fraction = Annotated[float, Field(gt=0, le=1)]


def check_size(matrix: str, n: int) -> None:
    if matrix in MATRICES and MATRICES[matrix].power_of_two and n.bit_count() > 1:
        below = 1 << (n.bit_length() - 1)
        raise KeyProblem("n", f"{n} is not a power of two, as {matrix} needs; try {below} or {2 * below}")


class GivenMatrix(Section):
    """What a run records of a matrix from a file or an array."""

    rows: int = Field(ge=1, le=MOST_ENTRIES)
    columns: int = Field(ge=2, le=MOST_ENTRIES)
    is_complex: bool
    digest: str = Field(pattern="^[0-9a-f]{16}$")


def _folders(value: Any) -> Any:
    folders = value if isinstance(value, list | tuple) else [value]
    return [str(folder) if isinstance(folder, Path) else folder for folder in folders]


class SweepSpec(Spec):
    """Trials of each solver, which may be the user's own, on shared instances."""

    seed: Seed = 0
    solver: Solvers[SweptSolver] = Field([{}], validate_default=True)
    trials: int = Field(20, ge=1, le=10**9, strict=True)
    success_error: float = Field(1e-4, gt=0, strict=True)
    store_matrices: bool = False
    time_limit: float | None = Field(None, gt=0, le=_LONGEST_LIMIT, strict=True)
    plugin_path: Annotated[list[str], BeforeValidator(_folders)] = Field([])
    # Of the source code of each plug-in, by its key in `plugins`. A run fills them in.
    plugin_digests: dict[str, str] = Field({})
    # By name. A run fills them in too.
    given_matrices: dict[str, GivenMatrix] = Field({})
    # Where each of those is: a path, an array, or the store that has it.
    _matrix_sources: Mapping[str, Any] = PrivateAttr({})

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

    def entry(self, label: str) -> SweptSolver:
        return next(entry for entry in self.solver if entry.label == label)

    @property
    def matrix_sources(self) -> Mapping[str, Any]:
        return self._matrix_sources

    def with_sources(self, sources: Mapping[str, Any]) -> Self:
        copy = self.model_copy()
        copy._matrix_sources = sources
        return copy

    def kept_in(self, store: Objects) -> Self:
        return self.with_sources(dict.fromkeys(self.given_matrices, store)) if self.given_matrices else self

    def as_json(self) -> Json:
        unused = {key for key in ("plugin_digests", "given_matrices") if not getattr(self, key)}
        return self.model_dump(mode="json", exclude=unused)

    @model_validator(mode="after")
    def _locate_own(self, info: ValidationInfo) -> Self:
        """Workers start elsewhere, so they are told the spec's folder and the working directory in full."""
        origin: Origin = info.context or Origin()
        self._matrix_sources = origin.matrices
        digests = {
            label: _pack(name, origin) for label, name in self.plugins.items() if name in origin.functions
        }
        spec = self.model_copy(update={"plugin_digests": self.plugin_digests | digests})
        absolute = self.plugin_path and all(Path(folder).is_absolute() for folder in self.plugin_path)
        if not self.plugins or (origin.folder is None and absolute):
            return spec
        base = Path(origin.folder or ".").absolute()
        folders = [*(base / folder for folder in self.plugin_path), base, Path.cwd()]
        return spec.model_copy(update={"plugin_path": list(dict.fromkeys(map(str, folders)))})


def _pack(name: str, origin: Origin) -> str:
    try:
        return functions.pack(origin.functions[name])
    except Exception as error:  # Any object may refuse to be pickled, in a way of its own.
        raise ValueError(
            f"the function {name.removeprefix(FUNCTION)} cannot be sent to workers ({error}); make "
            'what it uses inside it, or put it in a module and write "module:function"'
        ) from None
