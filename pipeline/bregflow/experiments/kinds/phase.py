"""`kind = "phase"`: the probability of exact recovery over the plane of δ = m/n and ρ = k/m."""

from typing import Annotated, ClassVar, Self

from pydantic import model_validator

from bregflow.experiments.kinds.sweep import Sweep
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.search import SEARCHES
from bregflow.experiments.spec.curves import CurveSpec
from bregflow.experiments.spec.solvers import SolverEntry
from bregflow.experiments.spec.validation import KeyProblem, one_of
from bregflow.experiments.summary import curves
from bregflow.experiments.trials import proof, rows
from bregflow.instances.instance import Instance
from bregflow.instances.matrices import MATRICES
from bregflow.store.blocks import Row
from bregflow.store.nodes import Json

# Up to so many entries the simplex method is the quickest, on an array and on an operator written out.
_ARRAY_ENTRIES, _OPERATOR_ENTRIES = 2_000_000, 300_000


class PhaseSpec(CurveSpec):
    kind: str = "phase"
    judge: Annotated[str, one_of(["solver", "proof"])] = "solver"
    search: Annotated[str, one_of(SEARCHES)] = "grid"
    store_certificates: bool = False

    free: ClassVar[frozenset[str]] = CurveSpec.free | {"store_certificates"}

    @property
    def cost(self) -> float:
        return proof.COST if self.judge == "proof" else 1.0

    @model_validator(mode="after")
    def _check_judge(self) -> Self:
        if self.judge == "solver":
            if self.store_certificates:
                raise KeyProblem("store_certificates", 'needs judge = "proof"')
            return self
        entry, *others = self.solver
        if others or entry.options != {"method": "auto"}:
            raise KeyProblem("solver", 'judge = "proof" runs no solver; drop these, or use judge = "solver"')
        if self.time_limit and not self.plugins:
            raise KeyProblem("time_limit", 'is for solvers and plug-ins, and judge = "proof" runs none here')
        if fault := proof.fault(self.problem.structure_keys, max(self.problem.n, default=0)):
            raise KeyProblem("judge", f'{fault}; judge by "solver"')
        label = proof.LABEL if entry.label == entry.method else entry.label
        return self.model_copy(update={"solver": [entry.model_copy(update={"label": label})]})


class Phase(Sweep[PhaseSpec]):
    spec_type = PhaseSpec
    tables = staticmethod(curves.tables)
    dataset = staticmethod(curves.dataset)
    trial_dataset = staticmethod(curves.trial_dataset)
    printed = staticmethod(curves.printed)

    def judge(self, spec: PhaseSpec, row: Row, instance: Instance, entry: SolverEntry) -> Row:
        if spec.judge == "proof":
            return proof.decide(row, instance, spec.store_certificates)
        return super().judge(spec, row, instance, entry)

    def in_columns(self, spec: PhaseSpec, segment: Json) -> bool:
        cell, entries = segment["cell"], [spec.entry(label).options for label in segment["solvers"]]
        if spec.search == "nested" or spec.time_limit or spec.store_matrices or spec.store_certificates:
            return False
        is_plain = "structure" not in cell and cell["domain"] != "complex" and entries == [{"method": "auto"}]
        is_built_in = not (is_plugin(cell["matrix"]) or is_plugin(cell["signal"]))
        is_array = cell["matrix"] not in MATRICES or MATRICES[cell["matrix"]].dense
        most = _ARRAY_ENTRIES if is_array else _OPERATOR_ENTRIES
        return is_plain and is_built_in and cell["m"] < cell["n"] <= most // cell["m"]

    def recheck(self, spec: PhaseSpec, row: Row) -> bool | None:
        if not spec.store_certificates or row["status"] not in (rows.PROVED, rows.UNDECIDED):
            return None
        return proof.recheck(row, self.instance(spec, row).A)


KIND = Phase()
