"""The keys of an MRI spec."""

import itertools
from collections.abc import Iterator
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from bregflow.experiments.kind import Spec
from bregflow.experiments.kinds.signal.spec import PathText
from bregflow.experiments.spec.sweep import Seed
from bregflow.experiments.spec.validation import AXIS, Section, one_of
from bregflow.files.scans.writing import SUFFIXES
from bregflow.signals.mri.sampling import PATTERNS
from bregflow.signals.mri.slices import Request
from bregflow.signals.mri.solving import REGULARIZERS, Settings
from bregflow.store.nodes import Json

AS_MEASURED = "as measured"


class Reading(Section):
    variable: str | None = None
    axes: str | list[str] | None = None


class Undersampling(Section):
    """`[problem]`: what to keep of full scans. Each list is an axis."""

    acceleration: Annotated[list[Annotated[float, Field(ge=1)]], AXIS]
    pattern: Annotated[list[Annotated[str, one_of(PATTERNS)]], AXIS] = Field(["lines"])


class Pinned(Section):
    """`[settings]`: what is not to be chosen."""

    regularizer: Annotated[str, one_of(REGULARIZERS)] | None = None
    reweight: bool | None = None
    refine_maps: bool | None = None
    penalty: float | None = Field(default=None, strict=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        Settings(**dict(self))
        return self


class MriSpec(Spec):
    kind: str = "mri"
    input: PathText = Field(min_length=1)
    maps: PathText | None = None
    output: PathText | None = None
    format: Annotated[str, one_of([suffix[1:] for suffix in SUFFIXES if suffix != ".hdr"])] | None = None
    seed: Seed = 0
    read: Reading = Reading()
    problem: Undersampling | None = None
    settings: Pinned = Pinned()

    # Files are known by their name and content, so they may move.
    free: ClassVar[frozenset[str]] = frozenset(
        {"input", "maps", "output", "format", "problem.acceleration", "problem.pattern"}
        | {"read.variable", "read.axes"}
    )

    def cases(self, file: str) -> Iterator[Json]:
        """The reconstructions wanted of one file."""
        axes = (self.problem.pattern, self.problem.acceleration) if self.problem else ([AS_MEASURED], [1.0])
        for pattern, acceleration in dict.fromkeys(itertools.product(*axes)):
            yield {"file": file, "pattern": pattern, "acceleration": acceleration}

    def request(self, case: Json) -> Request:
        settings = Settings(**dict(self.settings))
        if case["pattern"] == AS_MEASURED:
            return Request(settings, seed=self.seed)
        return Request(settings, case["acceleration"], case["pattern"], self.seed)
