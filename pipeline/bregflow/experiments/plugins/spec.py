"""The keys of the kinds that can run plug-ins."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from bregflow.experiments.plugins.names import is_plugin, one_of_or_plugin
from bregflow.experiments.sweep_spec import SolverEntry, SweepSpec
from bregflow.experiments.validation import KeyProblem, known_keys
from bregflow.solvers.methods import METHODS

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


def _folders(value: Any) -> Any:
    return [str(entry) if isinstance(entry, Path) else entry for entry in _listed(value)]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class PluginSpec(SweepSpec):
    """A sweep whose solvers may be the user's own."""

    solver: list[SweptSolver] = Field([{}], min_length=1, validate_default=True)  # type: ignore[assignment]
    time_limit: float | None = Field(None, gt=0, le=_LONGEST_LIMIT, strict=True)
    plugin_path: Annotated[list[str], BeforeValidator(_folders)] = Field([])

    free: ClassVar[frozenset[str]] = SweepSpec.free | {"plugin_path"}

    @property
    def ensembles(self) -> tuple[Sequence[str], Sequence[str]]:
        """The names of matrices and of signals that may be plug-ins."""
        return (), ()

    @property
    def plugins(self) -> list[str]:
        matrices, signals = self.ensembles
        names = (*(entry.method for entry in self.solver), *matrices, *signals)
        return [name for name in names if is_plugin(name)]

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
