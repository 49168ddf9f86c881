"""The `[problem]` of a phase or noise sweep."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, model_validator

from bregflow.experiments.plugins.names import one_of_or_matrix, one_of_or_plugin
from bregflow.experiments.spec.sweep import DomainName, Fraction, check_size
from bregflow.experiments.spec.validation import AXIS, WHOLE_AXIS, KeyProblem, Section
from bregflow.instances.amplitudes import SIGNALS
from bregflow.instances.matrices import MATRICES
from bregflow.instances.structures import DEFAULT, PARAMETERS, STRUCTURES, structure_of, structure_type
from bregflow.store.nodes import Json

# The plan lists every cell, and at this many it is already tens of megabytes.
MOST_CELLS = 250_000
_Counts = Annotated[list[Annotated[int, Field(ge=1)]], WHOLE_AXIS]
# An array of numbers is one matrix, and not a list of values.
_ONE_ARRAY = BeforeValidator(lambda A: [A] if isinstance(A, np.ndarray) and A.dtype.kind in "biufc" else A)


def measurements(delta: float, n: int) -> int:
    return max(1, round(delta * n))


class Axes(Section):
    """Every key is an axis, but for the structure and its parameters. One that was left out is empty."""

    model_config = ConfigDict(extra="allow")

    matrix: Annotated[list[Annotated[str, one_of_or_matrix(MATRICES)]], AXIS, _ONE_ARRAY] = Field(
        ["gaussian"]
    )
    signal: Annotated[list[Annotated[str, one_of_or_plugin(SIGNALS)]], AXIS] = Field(["gaussian"])
    domain: Annotated[list[DomainName], AXIS] = Field(["signed"])
    n: Annotated[list[Annotated[int, Field(ge=2)]], AXIS] = Field([])
    delta: Annotated[list[Fraction], AXIS] = Field([])
    m: _Counts = Field([])
    rho: Annotated[list[Fraction], AXIS] | None = None
    k: _Counts = Field([])
    structure: Annotated[str, one_of_or_plugin(STRUCTURES)] = DEFAULT

    @classmethod
    def valid_keys(cls) -> Collection[str]:
        return [*cls.model_fields, *PARAMETERS]

    @property
    def structure_keys(self) -> Json:
        """What each cell says of the structure."""
        return {} if self.structure == DEFAULT else {"structure": self.structure, **(self.model_extra or {})}

    @property
    def plane(self) -> tuple[str, str]:
        """The keys that give the measurements and the sparsity."""
        return "delta" if self.delta else "m", "k" if self.k else "rho"

    @property
    def along_m(self) -> bool:
        """Whether a transition is the m that each k needs, and not the ρ that each m allows."""
        return bool(self.k) and not len(set(self.m or self.delta)) == 1 < len(set(self.k))

    @property
    def axes(self) -> dict[str, Any]:
        unused = {"structure", *PARAMETERS, "delta", "m", "rho", "k"}.difference(self.plane)
        return {key: values for key, values in self if key not in unused}

    def sizes(self, n: int) -> list[int]:
        """The values of m."""
        return self.m or [measurements(delta, n) for delta in self.delta]

    def points(self, **replaced: Sequence[float]) -> Iterator[tuple[Json, Json]]:
        """Each point of the grid as it was asked for, and its cell, where whole m and k replace δ and ρ.

        An axis that is left to a search stands at its end.
        """
        axes = {key: replaced.get(key, values) or [None] for key, values in self.axes.items()}
        keys = self.structure_keys
        structure = structure_of(keys)
        for values in itertools.product(*axes.values()):
            point: Json = dict(zip(axes, values, strict=True))
            cell = {key: value for key, value in point.items() if key not in ("delta", "m", "rho", "k")}
            m = point.get("m") or measurements(point.get("delta", 1), point["n"])
            k = point.get("k") or structure.k(point.get("rho") or 1.0, m)
            yield point, {**cell, **keys, "m": m, "k": k}

    @model_validator(mode="after")
    def _check_structure(self) -> Self:
        given, own = {} if self.model_extra is None else self.model_extra, structure_type(self.structure)
        for key in given.keys() - own.parameters():
            owner = next(name for name, each in STRUCTURES.items() if key in each.parameters())
            raise KeyProblem(key, f'needs structure = "{owner}"')
        structure = TypeAdapter(own).validate_python(given)
        given.clear()
        given.update({key: value for key, value in vars(structure).items() if value})  # with its defaults
        if "shape" not in given:
            return self
        if set(self.n) - {n := math.prod(structure.facts["shape"])}:
            raise KeyProblem("n", f"the shape has {n} entries; leave n out")
        return self.model_copy(update={"n": [n]})

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        for ratio, count in (("delta", "m"), ("rho", "k")):
            if getattr(self, ratio) and getattr(self, count):
                raise KeyProblem(count, f"stands in place of {ratio}; give one of them")
        if (cells := math.prod(len(values or [1]) for values in self.axes.values())) > MOST_CELLS:
            raise ValueError(
                f"the grid has {cells:,} cells and the limit is {MOST_CELLS:,}; use fewer values"
            )
        for matrix, n in itertools.product(self.matrix, self.n):
            check_size(matrix, n)
        for n in self.n:
            self._check_counts(n)
        return self

    def _check_counts(self, n: int) -> None:
        structure, sizes = structure_of(self.structure_keys), self.sizes(n) or [n]
        if max(sizes) > n:
            raise KeyProblem("m", f"{max(sizes)} is more than n = {n}; are they swapped?")
        for domain in self.domain:
            # Any m will do with a given k, whereas a ρ must leave room for the smallest.
            if fault := structure.fault(n, n if self.k else min(sizes), domain):
                raise KeyProblem("structure", fault)
        for k in self.k:
            if k > (most := structure.largest_k(n)):
                raise KeyProblem("k", f"{k} is more than these signals can have, which is {most}")
            if k % structure.step:
                raise KeyProblem("k", f"counts entries, so {k} must be a multiple of {structure.step}")
