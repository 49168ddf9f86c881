"""The keys of the sweeps over the plane of δ and ρ, or of m and k."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from bregflow.experiments.plugins.names import is_given_matrix
from bregflow.experiments.spec.axes import Axes
from bregflow.experiments.spec.sweep import SweepSpec
from bregflow.experiments.spec.validation import KeyProblem, one_of
from bregflow.instances.structures import DEFAULT, structure_of
from bregflow.store.nodes import Json

# Left without a budget, an adaptive column may cost what a uniform one of this many points would.
_UNIFORM_POINTS = 40
_ENSEMBLES = ("matrix", "signal", "domain")


class CurveSpec(SweepSpec):
    """Trials of each solver over columns of cells, on a grid or where a search puts them."""

    judge: Annotated[str, one_of(["solver"])] = "solver"
    search: Annotated[str, one_of(["grid", "adaptive"])] = "grid"
    target_width: float = Field(0.02, gt=0, le=1, strict=True)
    budget: int | None = Field(None, ge=1, le=10**9, strict=True)
    problem: Axes

    free = SweepSpec.free | {"target_width", "budget", *(f"problem.{k}" for k in ("delta", "rho", "m", "k"))}
    growing: ClassVar[frozenset[str]] = SweepSpec.growing | {f"problem.{key}" for key in ("n", *_ENSEMBLES)}

    def as_json(self) -> Json:
        stored = super().as_json()
        stored["problem"] = {key: value for key, value in stored["problem"].items() if value != []}
        if self.problem.structure == DEFAULT:
            del stored["problem"]["structure"]
        return stored

    @property
    def searched(self) -> str:
        """The size that a search varies: "m" or "k"."""
        return "m" if self.search == "adaptive" and self.problem.along_m else "k"

    def columns(self) -> list[Json]:
        """The last cell of each distinct column of a search."""
        cells = (cell for _, cell in self.problem.points(rho=[], **{self.searched: []}))
        if self.searched == "m":
            cells = (cell | {"m": self.range_of_m(cell)[1]} for cell in cells)
        return list({tuple(cell.values()): cell for cell in cells}.values())

    def range_of_m(self, cell: Json) -> tuple[int, int]:
        """That of the values given, if there are two. Otherwise from the degrees of freedom to all rows."""
        if len(sizes := set(self.problem.sizes(cell["n"]))) > 1:
            return min(sizes), max(sizes)
        given = self.given_matrices.get(cell["matrix"])
        most = min(cell["n"], given.rows) if given else cell["n"]
        return min(structure_of(cell).freedom(cell["k"]), most), most

    def cells(self) -> Iterator[tuple[Json, int]]:
        """Those of the grid, or one that stands for each column of a search."""
        cells = self.columns() if self.search != "grid" else (cell for _, cell in self.problem.points())
        return ((cell | {"nested": True} if self.search == "nested" else cell, self.trials) for cell in cells)

    @property
    def cell_keys(self) -> tuple[str, ...]:
        own = [key for key in type(self.problem).model_fields if key not in Axes.model_fields]
        return "solver", *_ENSEMBLES, *self.problem.structure_keys, *own, "n", "m", "k"

    @property
    def ensembles(self) -> dict[str, list[str]]:
        problem = self.problem
        return {"matrix": problem.matrix, "signal": problem.signal, "structure": [problem.structure]}

    @property
    def column_budget(self) -> int:
        return self.budget or _UNIFORM_POINTS * self.trials

    @model_validator(mode="after")
    def _check_search(self) -> Self:
        problem = self.problem
        if not (problem.n or any(map(is_given_matrix, problem.matrix))):
            raise KeyProblem("problem.n", "is required")
        if not (problem.delta or problem.m or self.searched == "m"):
            raise KeyProblem("problem.delta", 'is required, or m, unless search = "adaptive" finds m for a k')
        if self.search == "grid" and not (problem.rho or problem.k):
            raise KeyProblem("problem.rho", 'is required, unless search = "nested" or "adaptive"; or give k')
        for key in ("target_width", "budget"):
            if self.search != "adaptive" and getattr(self, key) != type(self).model_fields[key].default:
                raise KeyProblem(key, 'applies only to search = "adaptive"; add that, or leave it out')
        if self.search == "nested" and problem.k and problem.n:
            self._check_nested_reach()
        for name in self.given_matrices.keys() & problem.matrix:
            self._check_given(name)
        return self

    def _check_given(self, name: str) -> None:
        problem, given = self.problem, self.given_matrices[name]
        if other := set(problem.n) - {given.columns}:
            hint = "is it transposed?" if given.rows in other else "n is its number of columns"
            raise KeyProblem(
                "problem.matrix", f"{name} has {given.columns} columns, but n = {min(other)}; {hint}"
            )
        if (m := max(problem.sizes(given.columns), default=0)) > given.rows:
            raise KeyProblem(
                f"problem.{problem.plane[0]}", f"m = {m} is more than the {given.rows} rows of {name}"
            )
        if given.is_complex and problem.domain != ["complex"]:
            raise KeyProblem("problem.domain", f'{name} is complex, which needs domain = "complex"')

    def _check_nested_reach(self) -> None:
        if (reach := min(column["k"] for column in self.columns())) < max(self.problem.k):
            raise KeyProblem("problem.k", f"a nested search at the least m ends at k = {reach}; raise that m")
