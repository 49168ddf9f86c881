"""The keys of the kinds that can run plug-ins."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from bregflow.experiments.kind import Spec
from bregflow.experiments.plugins.names import is_plugin, one_of_or_plugin
from bregflow.experiments.sweep_spec import SolverEntry, SweepSpec
from bregflow.experiments.validation import KeyProblem, known_keys
from bregflow.solvers.methods import METHODS
from bregflow.store.nodes import Json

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

    @property
    def is_named_method(self) -> bool:
        return self.method != "auto" and not is_plugin(self.method)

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
    # Of the source code of each plug-in, by its key in `plugins`. A run fills them in.
    plugin_digests: dict[str, str] = Field({})

    free: ClassVar[frozenset[str]] = SweepSpec.free | {"plugin_path"}

    @property
    def ensembles(self) -> tuple[Sequence[str], Sequence[str]]:
        """The names of matrices and of signals that may be plug-ins."""
        return (), ()

    @property
    def plugins(self) -> dict[str, str]:
        """Their names, by the label of their solver. An ensemble's label is its name."""
        ensembles = {name: name for names in self.ensembles for name in names}
        named = ensembles | {entry.label: entry.method for entry in self.solver}
        return {label: name for label, name in named.items() if is_plugin(name)}

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys([*(entry.label for entry in self.solver), *self.plugins]))

    def as_json(self) -> Json:
        return self.model_dump(mode="json", exclude=None if self.plugin_digests else {"plugin_digests"})

    def flat(self) -> Json:
        flat = {key: value for key, value in super().flat().items() if not key.startswith("plugin_digests")}
        for entry in self.solver:
            if entry.is_named_method:
                flat[f"solver {entry.label!r}"].setdefault("refine", True)
        return flat | {f"the code of {label!r}": digest for label, digest in self.plugin_digests.items()}

    def following(self, stored: Sequence[Spec]) -> Self:
        """A named method is judged by its own last iterate, unless its store began by refining it.

        Stored entries without `refine` are those of bregflow 0.1.0, which always refined.
        """
        earlier = [
            e for spec in stored if isinstance(spec, PluginSpec) for e in spec.solver if e.is_named_method
        ]
        began_refined = any("refine" not in entry.options for entry in earlier)
        chosen = {entry.label: entry.options.get("refine", True) for entry in earlier}
        solvers = [
            entry.model_copy(update={"refine": chosen.get(entry.label, began_refined)})
            if entry.is_named_method and "refine" not in entry.options
            else entry
            for entry in self.solver
        ]
        return self.model_copy(update={"solver": solvers})

    def redone(self, labels: Collection[str], spec: Spec) -> Self:
        assert isinstance(spec, PluginSpec)
        new = {entry.label: entry for entry in spec.solver if entry.label in labels}
        revised = self.model_copy(update={"solver": [new.get(entry.label, entry) for entry in self.solver]})
        digests = {
            label: digest
            for label in revised.plugins
            if (digest := (spec if label in labels else self).plugin_digests.get(label))
        }
        return revised.model_copy(update={"plugin_digests": digests})

    @property
    def undigested(self) -> list[str]:
        return [label for label in self.plugins if label not in self.plugin_digests]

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
