"""`judge = "proof"`: deciding trials by certificate, and checking the certificates that were stored."""

from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.trials import certificates
from bregflow.experiments.trials.clock import CLOCK
from bregflow.experiments.trials.rows import PROVED, UNDECIDED, in_own_domain, unanswered
from bregflow.instances.instance import Instance
from bregflow.instances.structures import structure_of
from bregflow.regularizers import L1
from bregflow.solvers.proof import Prover, Verdict, critical_sparsity
from bregflow.store.blocks import Row

# The `solver` of such trials.
LABEL = "proof"
# The work of a proof, in solves past the transition, roughly.
COST = 0.25
SUCCESS, FAILURE = "success_certificate", "failure_certificate"


def l1_norm(row: Row) -> L1 | None:
    """The regularizer of a row's signals, if it is one that proofs are about."""
    J = structure_of(row).regularizer(row["domain"]) or L1()
    return J if isinstance(J, L1) and structure_of(row).is_sparse else None


def _is_nonnegative(row: Row) -> bool:
    return bool((J := l1_norm(row)) and J.nonnegative)


class _Attempt:
    """A prover, and the time since it was made."""

    def __init__(self, row: Row, A: Any, keep: bool) -> None:
        # `verify` runs no plug-in, so it could not draw such a matrix again.
        self._keep, self._matrix = keep, {"A": A} if keep and is_plugin(row["matrix"]) else {}
        nonnegative, self._start = _is_nonnegative(row), CLOCK.seconds()
        self.prover = Prover(A, nonnegative=nonnegative, complex_=row["domain"] == "complex")

    def outcome(self, success: bool, decided: bool, found: dict[str, Array | None]) -> Row:
        row = unanswered(PROVED if decided else UNDECIDED, seconds=CLOCK.seconds() - self._start)
        row |= {"success": success, "error": 0.0 if success else np.nan, "certified": decided}
        row |= {"iterations": int(self.prover.iterations), "products": int(self.prover.products)}
        return row | {name: y for name, y in found.items() if self._keep and y is not None} | self._matrix


def decide(row: Row, instance: Instance, keep: bool) -> Row:
    """The outcome of one instance, with its certificate if that is to be kept."""
    attempt, support = _Attempt(row, instance.A, keep), np.flatnonzero(instance.x0)
    verdict, certificate = attempt.prover.decide(support, instance.x0[support])
    success, decided = verdict is Verdict.SUCCESS, verdict is not Verdict.UNDECIDED
    return attempt.outcome(success, decided, {SUCCESS if success else FAILURE: certificate})


def critical(row: Row, A: Any, order: Array, values: Array, guess: int, keep: bool) -> Row:
    """The outcome of a nested instance: its last k that succeeds, its first that fails, and the proofs."""
    attempt = _Attempt(row, A, keep)
    recovered, failed, success, failure = critical_sparsity(attempt.prover, order, values, guess=guess)
    outcome = attempt.outcome(recovered > 0, failed == recovered + 1, {SUCCESS: success, FAILURE: failure})
    return outcome | {"k": int(recovered), "k_failed": int(failed)}


def recheck(row: Row, A: Any) -> bool | None:
    """Whether a stored row has a sound certificate for each of its claims; None if it makes none."""
    row, none = in_own_domain(row), np.zeros(0)
    support, values = row["x0_support"], row["x0_values"]
    nonnegative = _is_nonnegative(row)
    holds = []
    if row["success"]:
        sound = certificates.proves_success(A, support, values, row.get(SUCCESS, none), nonnegative)
        holds.append(sound and len(support) == row["k"])
    if row["k_failed"] <= row["m"] if row.get("nested") else not row["success"] and row["status"] == PROVED:
        support = np.append(support, row.get("next_support", support[:0]))
        values = np.append(values, row.get("next_values", none))
        sound = certificates.proves_failure(A, support, values, row.get(FAILURE, none), nonnegative)
        holds.append(sound and len(support) == row.get("k_failed", row["k"]))
    return all(holds) if holds else None
