"""`judge = "proof"`: deciding trials by certificate, and checking the certificates that were stored."""

from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.experiments import certificates, trial
from bregflow.experiments.trial import PROVED, UNDECIDED
from bregflow.experiments.trials.clock import CLOCK
from bregflow.instances.instance import Instance
from bregflow.solvers.proof import Prover, Verdict, critical_sparsity
from bregflow.store.blocks import Row

# The `solver` of such trials.
LABEL = "proof"
SUCCESS, FAILURE = "success_certificate", "failure_certificate"


def _prover(A: Any, domain: str) -> Prover:
    return Prover(A, nonnegative=domain == "nonnegative", complex_=domain == "complex")


def _outcome(prover: Prover, start: float, success: bool, decided: bool, **found: Array | None) -> Row:
    row = trial.unanswered(PROVED if decided else UNDECIDED, seconds=CLOCK.seconds() - start)
    row |= {"success": success, "error": 0.0 if success else np.nan, "certified": decided}
    row |= {"iterations": int(prover.iterations), "products": int(prover.products)}
    return row | {name: vector for name, vector in found.items() if vector is not None}


def decide(instance: Instance, domain: str) -> Row:
    """The outcome of one instance, with its certificate."""
    start, prover = CLOCK.seconds(), _prover(instance.A, domain)
    support = np.flatnonzero(instance.x0)
    verdict, certificate = prover.decide(support, instance.x0[support])
    success = verdict is Verdict.SUCCESS
    found = {SUCCESS if success else FAILURE: certificate}
    return _outcome(prover, start, success, verdict is not Verdict.UNDECIDED, **found)


def critical(A: Any, domain: str, order: Array, values: Array, guess: int) -> Row:
    """The outcome of a nested instance: its last k that succeeds, its first that fails, and the proofs."""
    start, prover = CLOCK.seconds(), _prover(A, domain)
    recovered, failed, success, failure = critical_sparsity(prover, order, values, guess=guess)
    row = _outcome(
        prover, start, recovered > 0, failed == recovered + 1, **{SUCCESS: success, FAILURE: failure}
    )
    return row | {"k": int(recovered), "k_failed": int(failed)}


def without_certificates(row: Row) -> Row:
    return {name: value for name, value in row.items() if name not in (SUCCESS, FAILURE)}


def recheck(row: Row, A: Any) -> bool | None:
    """Whether a stored row has a sound certificate for each of its claims; None if it makes none."""
    row, none = trial.in_own_domain(row), np.zeros(0)
    support, values = row["x0_support"], row["x0_values"]
    nonnegative = row["domain"] == "nonnegative"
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
