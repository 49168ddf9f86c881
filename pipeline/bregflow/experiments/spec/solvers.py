"""The `[[solver]]` tables of a spec."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from bregflow.experiments.plugins.names import FUNCTION, is_plugin, one_of_or_plugin
from bregflow.experiments.spec.validation import KeyProblem, Section, choose, known_keys, one_of
from bregflow.instances.structures.norms import NORMS
from bregflow.solvers.options import SolverOptions, option_names
from bregflow.solvers.registry import METHODS
from bregflow.store.nodes import Json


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
        if not (is_plugin(method := named.get("method")) or callable(method)):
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


def _labelled(entries: list[Entry]) -> list[Entry]:
    """Default labels depend on earlier entries only, so adding a solver renames none."""
    uses: Counter[str] = Counter()
    labelled = []
    for entry in entries:
        uses[name := entry.method.removeprefix(FUNCTION)] += not entry.label
        default = name if uses[name] == 1 else f"{name}-{uses[name]}"
        labelled.append(entry.model_copy(update={"label": entry.label or default}))
    label, count = Counter(entry.label for entry in labelled).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} solvers have the label {label!r}; give each its own")
    return labelled


# One table or several, each with its own label.
Solvers = Annotated[
    list[Entry],
    Field(min_length=1),
    BeforeValidator(lambda entries: [entries] if isinstance(entries, dict) else entries),
    AfterValidator(_labelled),
]
