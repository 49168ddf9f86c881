"""`kind = "phase"`: the probability of exact recovery over the plane of δ = m/n and ρ = k/m."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import pandas as pd
from pydantic import model_validator

from bregflow.experiments import nested, proof, trial
from bregflow.experiments.curve_spec import CurveSpec
from bregflow.experiments.curves import Curves
from bregflow.experiments.plugins import bridge
from bregflow.experiments.plugins.host import CallFailed
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.sweep_spec import SolverEntry
from bregflow.experiments.validation import KeyProblem, one_of
from bregflow.instances.instance import Instance
from bregflow.instances.recipe import Recipe
from bregflow.store.blocks import Row
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.summary import Tables

# In solves past the transition, roughly: a proof, and the decisions of a nested search.
_PROOF_COST, _NESTED_COST = 0.25, 4.0


class PhaseSpec(CurveSpec):
    kind: str = "phase"
    judge: Annotated[str, one_of(["solver", "proof"])] = "solver"
    search: Annotated[str, one_of(["grid", "nested", "adaptive"])] = "grid"
    store_certificates: bool = False

    free: ClassVar[frozenset[str]] = CurveSpec.free | {"store_certificates"}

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
        label = proof.LABEL if entry.label == entry.method else entry.label
        return self.model_copy(update={"solver": [entry.model_copy(update={"label": label})]})


class Phase(Curves[PhaseSpec]):
    spec_type = PhaseSpec
    title = "Where half the trials succeed"

    def cells(self, spec: PhaseSpec) -> Iterator[Json]:
        cells = super().cells(spec)
        return (cell | {"nested": True} for cell in cells) if spec.search == "nested" else cells

    def cost(self, spec: PhaseSpec) -> float:
        return (_PROOF_COST if spec.judge == "proof" else 1) * (
            _NESTED_COST if spec.search == "nested" else 1
        )

    def judge(self, spec: PhaseSpec, row: Row, instance: Instance, entry: SolverEntry) -> Row:
        if spec.judge == "solver":
            return super().judge(spec, row, instance, entry)
        return self._kept(spec, row, instance.A, proof.decide(instance, row["domain"]))

    def _kept(self, spec: PhaseSpec, row: Row, A: Any, outcome: Row) -> Row:
        if not spec.store_certificates:
            return proof.without_certificates(outcome)
        # `verify` runs no plug-in, so it could not draw this matrix again.
        return outcome | {"A": A} if is_plugin(row["matrix"]) else outcome

    def outcomes(self, spec: PhaseSpec, row: Row, entries: Sequence[SolverEntry]) -> list[Row]:
        if spec.search != "nested":
            return super().outcomes(spec, row, entries)
        try:
            A, checksum = bridge.draw_matrix(spec, Recipe.of(row))
            return [self._search(spec, row, A, checksum, entry) for entry in entries]
        except CallFailed as error:
            unknown = {"k": 0, "rho": 0.0, "k_failed": row["m"] + 1}
            return [self.undrawn(row, error) | unknown] * len(entries)

    def _search(self, spec: PhaseSpec, row: Row, A: Any, checksum: int, entry: SolverEntry) -> Row:
        """A nested trial. Stored are the instance at its critical k, and the entries up to `k_failed`."""
        m, domain = row["m"], row["domain"]
        order, values = bridge.draw_signal(spec, replace(Recipe.of(row), k=m))
        guess = nested.expected_k(row["n"], m, domain)

        def outcome_at(k: int) -> Row:
            return self.judge(spec, row | {"k": k}, nested.prefix(A, checksum, order, values, k), entry)

        if spec.judge == "solver":
            outcome = nested.bisect(outcome_at, m, guess)
        else:
            outcome = self._kept(spec, row, A, proof.critical(A, domain, order, values, guess))
        k, failed = outcome["k"], outcome["k_failed"]
        outcome |= {"rho": k / m, "next_support": order[k:failed], "next_values": values[k:failed]}
        return outcome | trial.inputs(nested.prefix(A, checksum, order, values, k), spec.store_matrices)

    def judge_again(self, spec: PhaseSpec, row: Row, instance: Instance, entry: SolverEntry) -> Row:
        if spec.search == "nested":
            return self._search(spec, row, instance.A, instance.checksum, entry)
        return self.judge(spec, row, instance, entry)

    def recheck(self, spec: PhaseSpec, row: Row) -> bool | None:
        if not spec.store_certificates or row["status"] not in (trial.PROVED, trial.UNDECIDED):
            return None
        return proof.recheck(row, self.instance(spec, row).A)

    def partial(self, spec: PhaseSpec, frame: pd.DataFrame) -> Any:
        return nested.partial(frame, self.keys) if spec.search == "nested" else super().partial(spec, frame)

    def curves(self, spec: PhaseSpec, ledger: Ledger) -> Tables:
        return nested.tables(ledger, self.keys) if spec.search == "nested" else super().curves(spec, ledger)


KIND = Phase()
