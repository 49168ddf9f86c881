"""The keys of a signal spec."""

import itertools
import json
import math
from collections.abc import Collection, Iterator
from typing import Annotated, ClassVar, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from bregflow.errors import InputError
from bregflow.experiments.damage import MaskMarks
from bregflow.experiments.kind import Spec
from bregflow.experiments.spec.axes import MOST_CELLS
from bregflow.experiments.spec.solvers import SolverEntry, Solvers
from bregflow.experiments.spec.sweep import Fraction, Seed
from bregflow.experiments.spec.validation import AXIS, KeyProblem, Section, one_of
from bregflow.files import ReadOptions
from bregflow.signals.methods.dictionaries import DICTIONARIES
from bregflow.signals.methods.split_bregman import WEIGHTS
from bregflow.signals.models import MODELS
from bregflow.signals.selection.search import Preferences
from bregflow.store.nodes import Json

# A chunk spans up to six blocks along each axis, and must stay small.
_LARGEST_BLOCK = 4096

Words = Annotated[
    list[str], BeforeValidator(lambda v: [*map(str, v if isinstance(v, list | tuple) else [v])])
]
PathText = Annotated[str, BeforeValidator(lambda v: v.__fspath__() if hasattr(v, "__fspath__") else v)]


class Reading(Section):
    """`[read]`: the options of `bregflow recover` that settle what a file leaves open."""

    variable: str | None = None
    column: Words = Field(default=[])
    time_column: str | None = None
    layout: Annotated[str, one_of(["columns", "rows", "image"])] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = Field(default=None, ge=0)
    date_order: str | None = None
    missing: Words = Field(default=[])
    time_zone: str | None = None
    max_gap: int | None = Field(default=None, ge=0)

    @property
    def options(self) -> ReadOptions:
        fields: Json = {name: tuple(value) if isinstance(value, list) else value for name, value in self}
        return ReadOptions(**fields)


class Acquisition(Section):
    """`[problem]`: the measurements to simulate. Each list is an axis."""

    measurement: Annotated[list[Annotated[str, one_of(MODELS)]], AXIS] = Field(["samples"])
    delta: Annotated[list[Fraction], AXIS]
    snr_db: Annotated[list[Annotated[float, Field(ge=-100, le=300)]], AXIS] | None = None
    block: int | None = Field(None, ge=4, le=_LARGEST_BLOCK, strict=True)

    def points(self) -> Iterator[Json]:
        levels: list[float | None] = [*self.snr_db] if self.snr_db else [None]
        for measurement, snr_db, delta in itertools.product(self.measurement, levels, self.delta):
            yield {"measurement": measurement, "snr_db": snr_db, "delta": delta}


class SignalSolver(SolverEntry):
    """`[[solver]]`: `auto` is split Bregman, and a named method solves the textbook problem on each chunk."""

    dictionary: Annotated[str, one_of(DICTIONARIES)] | None = None
    window: int | None = None
    weights: Annotated[str, one_of(WEIGHTS)] | None = None

    @classmethod
    def valid_keys(cls) -> Collection[str]:
        return [*super().valid_keys(), "dictionary", "window", "weights"]

    @property
    def preferences(self) -> Preferences:
        options = {name: value for name, value in self.options.items() if name != "noise_std"}
        named = json.dumps(options, sort_keys=True) if self.method != "auto" else None
        return Preferences(self.dictionary, self.window, self.weights, named)

    @model_validator(mode="after")
    def _check_preferences(self) -> Self:
        if self.preferences.options and self.weights not in (None, "none"):
            raise KeyProblem("weights", f"method {self.method!r} has no weights; use method 'auto'")
        if self.method == "auto" and (unused := set(self.options) - {"method", "noise_std"}):
            raise KeyProblem(
                min(unused), "is for a named method, such as 'lbfgs'; 'auto' has nothing to tune"
            )
        return self


class SignalSpec(Spec):
    kind: str = "signal"
    seed: Seed = 0
    solver: Solvers[SignalSolver] = Field([{}], validate_default=True)
    input: PathText = Field(min_length=1)
    mask: PathText | None = None
    mask_marks: Annotated[str, one_of(get_args(MaskMarks))] | None = None
    declip: bool = Field(default=False, strict=True)
    output: PathText | None = None
    read: Reading = Reading()
    problem: Acquisition | None = None

    # Files are known by their name and content, so they may move.
    free: ClassVar[frozenset[str]] = frozenset(
        {"input", "mask", "mask_marks", "output", "problem.measurement", "problem.delta", "problem.snr_db"}
    )
    growing: ClassVar[frozenset[str]] = frozenset({"solver"})

    def entry(self, label: str) -> SignalSolver:
        return next(entry for entry in self.solver if entry.label == label)

    def as_json(self) -> Json:
        """Keys that version 0.1.0 would refuse are stored only if they are set."""
        unset = {key for key in ("time_zone", "max_gap") if getattr(self.read, key) is None}
        added = {key: True for key in ("mask_marks", "declip") if not getattr(self, key)}
        return self.model_dump(mode="json", exclude={"read": unset, **added})

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        self.check_size(files=1)
        if self.declip and self.problem:
            raise KeyProblem(
                "declip", 'is for inputs that are clipped; to simulate that, use measurement = "clipped"'
            )
        if self.mask_marks and not self.mask:
            raise KeyProblem("mask_marks", "says how to read a mask, and the spec has none")
        return self

    def check_size(self, files: int) -> None:
        """Refuse more recoveries than a plan can list, without listing them."""
        axes = (self.problem.measurement, self.problem.delta, self.problem.snr_db) if self.problem else ()
        count = files * len(self.solver) * math.prod(len(values or [1]) for values in axes)
        if count > MOST_CELLS:
            raise InputError(
                f"the grid has {count:,} cells, one for each file, solver and setting, and the limit is "
                f"{MOST_CELLS:,}; use fewer values"
            )

    def cases(self, file: str) -> Iterator[Json]:
        """The recoveries wanted of one file. Without a `[problem]`, that of its own damage."""
        own_gaps: list[Json] = [
            {"measurement": "clipped" if self.declip else "samples", "snr_db": None, "delta": None}
        ]
        for entry, point in itertools.product(
            self.solver, self.problem.points() if self.problem else own_gaps
        ):
            yield {"file": file, "solver": entry.label, **point}
