"""The keys of `kind = "table"`."""

import json
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from bregflow.experiments.kinds.table.families import FAMILIES
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.spec.solvers import SolverEntry
from bregflow.experiments.spec.sweep import DomainName, SweepSpec, check_size
from bregflow.experiments.spec.validation import KeyProblem, Section, explain, one_of, suggest
from bregflow.instances.amplitudes import SIGNALS
from bregflow.instances.matrices import MATRICES
from bregflow.store.nodes import Json

# The columns that tell sizes apart.
SIZE = (
    *("family", "matrix", "signal", "domain", "n", "m", "k"),
    *("scale", "unit_norm", "noise_by", "noise_level", "options"),
)
COSTS = ("iterations", "error", "products", "seconds")
# Of the method's last iterate, before the work on a certificate. They need `history`.
METHOD_MEASURES = ("method_error", "method_products")

_NOISES = ("noise_std", "snr_db", "signal_snr_db")
DEFAULTS: Json = {
    "family": "random",
    "matrix": "gaussian",
    "signal": "gaussian",
    "domain": "signed",
    "scale": 1.0,
    "unit_norm": False,
}
# Beyond this, either the noise or the signal is lost to rounding in their sum.
_MOST_DECIBELS = 400

Count = Annotated[int, Field(ge=1, strict=True)]
Decibels = Annotated[float, Field(ge=-_MOST_DECIBELS, le=_MOST_DECIBELS, strict=True)]


class Published(Section):
    """What a source gives for one measure. `below` and `above` are claims about the mean."""

    mean: float | None = None
    std: float | None = None
    max: float | None = None
    below: float | None = None
    above: float | None = None


def _number_is_mean(value: Any) -> Any:
    return {"mean": value} if isinstance(value, int | float) else value


class Shared(Section):
    """The `[problem]` of a table: what holds for every size that does not say otherwise."""

    family: Annotated[str, one_of(FAMILIES)] | None = None
    matrix: Annotated[str, one_of(MATRICES)] | None = None
    signal: Annotated[str, one_of(SIGNALS)] | None = None
    domain: DomainName | None = None
    n: Annotated[int, Field(ge=2, strict=True)] | None = None
    m: Count | None = None
    k: Count | None = None
    scale: Annotated[float, Field(gt=0, strict=True)] | None = None
    unit_norm: bool | None = None
    noise_std: Annotated[float, Field(ge=0, strict=True)] | None = None
    snr_db: Decibels | None = None
    signal_snr_db: Decibels | None = None

    @model_validator(mode="after")
    def _check_noise(self) -> Self:
        if len(given := [name for name in _NOISES if getattr(self, name) is not None]) > 1:
            raise ValueError(f"{' and '.join(given)} each set the noise; give one")
        return self

    def given(self) -> Json:
        """The keys of the problem that were given, with the noise as its key and its level."""
        keys = self.model_dump(include=set(Shared.model_fields), exclude_none=True)
        for name in set(_NOISES) & set(keys):
            keys |= {"noise_by": name, "noise_level": keys.pop(name)}
        return keys


class Size(Shared):
    """One `[[size]]`. `options` replace those of every solver; `published` is by solver, then by measure."""

    trials: Annotated[int, Field(ge=1, le=10**9, strict=True)] | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    published: dict[str, dict[str, Annotated[Published, BeforeValidator(_number_is_mean)]]] = Field(
        default_factory=dict
    )


def with_options(entry: SolverEntry, options: str) -> SolverEntry:
    """A solver with the options of a cell in place of its own, checked again. A plug-in keeps its own."""
    if not options or is_plugin(entry.method):
        return entry
    return type(entry).model_validate(entry.model_dump() | json.loads(options))


def _check_cell(cell: Json) -> None:
    for name in ("n", "m", "k"):
        if name not in cell:
            raise KeyProblem(name, "is required, here or in [problem]")
    for name in ("m", "k"):
        if cell[name] > cell["n"]:
            raise KeyProblem(name, f"{cell[name]} is more than n = {cell['n']}; are they swapped?")
    check_size(cell["matrix"], cell["n"])


class TableSpec(SweepSpec):
    kind: str = "table"
    title: str = ""
    history: bool = False
    problem: Shared = Shared()
    size: list[Size] = Field(min_length=1)

    # All that tells one size from another is in its cell, so any sizes can share a store.
    free: ClassVar[frozenset[str]] = SweepSpec.free | {
        "title",
        "size",
        *(f"problem.{name}" for name in Shared.model_fields),
    }

    def as_json(self) -> Json:
        """The keys for plug-ins are stored only where there are any."""
        unused = () if self.plugins else ("time_limit", "plugin_path")
        return {key: value for key, value in super().as_json().items() if key not in unused}

    def cell(self, size: Size) -> Json:
        given = self.problem.given() | size.given()
        family: str = (DEFAULTS | given)["family"]
        for name in FAMILIES[family].fixed:
            if name in given:
                raise KeyProblem(name, f"the family {family!r} settles this; leave it out")
        options = json.dumps(size.options, sort_keys=True, default=str) if size.options else ""
        return (
            DEFAULTS
            | {"noise_by": "none", "noise_level": 0.0, "options": options}
            | given
            | FAMILIES[family].fixed
        )

    def cells(self) -> Iterator[tuple[Json, int]]:
        return ((self.cell(size), size.trials or self.trials) for size in self.size)

    @property
    def cell_keys(self) -> tuple[str, ...]:
        return "solver", *SIZE

    @property
    def method_time_limit(self) -> None:
        return None

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.time_limit and not self.plugins:
            raise KeyProblem("time_limit", "in a table is for plug-ins only; give max_iterations instead")
        seen: list[Json] = []
        for place, size in enumerate(self.size, 1):
            try:
                _check_cell(cell := self.cell(size))
                self._check_options(size, cell)
                self._check_published(size, cell)
            except KeyProblem as problem:
                raise KeyProblem(f"size[{place}].{problem.key}", str(problem)) from None
            if cell in seen:
                raise KeyProblem(f"size[{place}]", f"repeats size[{seen.index(cell) + 1}]; drop one")
            seen.append(cell)
        return self

    def _check_options(self, size: Size, cell: Json) -> None:
        if {"label", "method"} & {name.lower() for name in size.options}:
            raise KeyProblem("options", "cannot change the label or the method; add a [[solver]]")
        if self.plugins and FAMILIES[cell["family"]].exact:
            raise KeyProblem(
                "family", f"{cell['family']!r} measures bregflow's methods only; drop the plug-in"
            )
        for entry in self.solver:
            try:
                sized = with_options(entry, cell["options"])
            except ValidationError as error:
                raise KeyProblem("options", explain(error, size.options)) from None
            if "regularizer" in sized.options and not is_plugin(entry.method):
                raise KeyProblem(
                    "options", "a table is for ℓ1; only phase and noise sweeps take a regularizer"
                )

    def _check_published(self, size: Size, cell: Json) -> None:
        labels = [entry.label for entry in self.solver]
        measures = ["success", *COSTS, *METHOD_MEASURES, *FAMILIES[cell["family"]].measures]
        for label, values in size.published.items():
            if label not in labels:
                raise KeyProblem(f"published.{label}", f"no solver has this label; {suggest(label, labels)}")
            for name in values:
                if name not in measures:
                    raise KeyProblem(
                        f"published.{label}.{name}", f"is not measured; {suggest(name, measures)}"
                    )
                if name in METHOD_MEASURES and not self.history:
                    raise KeyProblem(f"published.{label}.{name}", "is measured only with history = true")
