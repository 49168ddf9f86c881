"""`judge = "proof"`: deciding trials by certificate, and checking the certificates that were stored."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.trials import certificates
from bregflow.experiments.trials.clock import CLOCK
from bregflow.experiments.trials.rows import PROVED, UNDECIDED, in_own_domain, unanswered
from bregflow.instances.instance import Instance, scatter
from bregflow.instances.structures import structure_of
from bregflow.operators import as_operator
from bregflow.solvers.basis_pursuit.compiled import stored
from bregflow.solvers.basis_pursuit.scaling import is_better_dense
from bregflow.solvers.core.matrix import Matrix
from bregflow.solvers.proof import (
    BlockProver,
    Critical,
    Prover,
    Verdict,
    by_bisection,
    compiled,
    critical_sparsity,
)
from bregflow.store.blocks import Row

# The `solver` of such trials.
LABEL = "proof"
# The work of a proof, in solves past the transition, roughly.
COST = 0.25
SUCCESS, FAILURE = "success_certificate", "failure_certificate"
# Proofs for other norms than ℓ1 write the matrix out, which at this n takes up to a gigabyte for each copy.
_LARGEST_N = 8192


def is_plain(row: Row) -> bool:
    """Whether a row's proofs are about the ℓ1 norm of x itself."""
    return structure_of(row).norm == "l1"


def fault(structure_keys: Row, n: int) -> str:
    """Why such signals cannot be judged by proof, if they cannot."""
    if not structure_of(structure_keys).provable:
        return "proofs are for the ℓ1 norm of sparse signals, for blocks and for piecewise signals"
    is_large = n > _LARGEST_N and not is_plain(structure_keys)
    return f"proofs for this structure write the matrix out, so n may be at most {_LARGEST_N}" * is_large


def _is_nonnegative(row: Row) -> bool:
    return bool(row["domain"] == "nonnegative")


def _dictionary(row: Row, A: Any) -> Array:
    array = A if isinstance(A, np.ndarray) else as_operator(A).toarray()
    return structure_of(row).dictionary(np.asarray(array, complex if row["domain"] == "complex" else float))


def _outcome(
    row: Row, A: Any, success: bool, decided: bool, work: Any, start: float, kept: dict[str, Array | None]
) -> Row:
    """`work` has the counts of iterations and products."""
    outcome = unanswered(PROVED if decided else UNDECIDED, seconds=CLOCK.seconds() - start)
    outcome |= {"success": success, "error": 0.0 if success else np.nan, "certified": decided}
    outcome |= {"iterations": int(work.iterations), "products": int(work.products)}
    outcome |= {name: y for name, y in kept.items() if y is not None}
    # `verify` runs no plug-in, so it could not draw such a matrix again.
    return outcome | ({"A": A} if kept and is_plugin(row["matrix"]) else {})


class _Attempt:
    """A prover, and the time since it was made."""

    def __init__(self, row: Row, A: Any, keep: bool) -> None:
        self._row, self._A, self._keep = row, A, keep
        nonnegative, structure, self._start = _is_nonnegative(row), structure_of(row), CLOCK.seconds()
        self.prover: Any = (
            Prover(A, nonnegative=nonnegative, complex_=row["domain"] == "complex")
            if is_plain(row)
            else BlockProver(
                _dictionary(row, A), structure.step, free=structure.free, nonnegative=nonnegative
            )
        )

    def outcome(self, success: bool, decided: bool, found: dict[str, Array | None]) -> Row:
        return _outcome(
            self._row, self._A, success, decided, self.prover, self._start, found if self._keep else {}
        )

    def nested_outcome(self, found: Critical, step: int = 1) -> Row:
        recovered, failed, success, failure = found
        outcome = self.outcome(recovered > 0, failed == recovered + 1, {SUCCESS: success, FAILURE: failure})
        return outcome | {"k": int(recovered) * step, "k_failed": int(failed) * step}


def _compiled(
    row: Row, A: Any, order: Array, signs: Array, span: tuple[int, int, int], keep: bool
) -> Row | None:
    """The outcome with its k and k_failed, if the compiled proofs suit and leave nothing open."""
    (m, n), start = A.shape, CLOCK.seconds()
    if row["domain"] == "complex" or not compiled.suits(m, n) or not is_plain(row):
        return None
    if not (held := Matrix(A)).dense and not is_better_dense(held):
        return None
    order, signs = np.array(order, np.int64), np.array(signs, float)
    found = compiled.critical(stored(held.toarray()), order, signs, _is_nonnegative(row), span)
    if found.failed != found.recovered + 1:
        return None
    proofs = {
        SUCCESS: found.y if found.recovered >= span[0] else None,
        FAILURE: found.h if found.failed <= span[2] else None,
    }
    outcome = _outcome(row, A, found.recovered >= span[0], True, found, start, proofs if keep else {})
    return outcome | ({"k": found.recovered, "k_failed": found.failed} if row.get("nested") else {})


def decide(row: Row, instance: Instance, keep: bool) -> Row:
    """The outcome of one instance, with its certificate if that is to be kept."""
    x = structure_of(row).coefficients(instance.x0)
    support = np.flatnonzero(x)
    if len(support) <= row["m"] and (
        outcome := _compiled(row, instance.A, support, x[support], (len(support),) * 3, keep)
    ):
        return outcome
    attempt = _Attempt(row, instance.A, keep)
    verdict, certificate = attempt.prover.decide(*((support, x[support]) if is_plain(row) else (x,)))
    success, decided = verdict is Verdict.SUCCESS, verdict is not Verdict.UNDECIDED
    return attempt.outcome(success, decided, {SUCCESS if success else FAILURE: certificate})


def critical(row: Row, A: Any, order: Array, values: Array, guess: int, keep: bool) -> Row:
    """The outcome of a nested instance: its last k that succeeds, its first that fails, and the proofs."""
    if outcome := _compiled(row, A, order, values, (1, min(guess, len(order)), len(order)), keep):
        return outcome
    attempt = _Attempt(row, A, keep)
    return attempt.nested_outcome(critical_sparsity(attempt.prover, order, values, guess=guess))


def critical_blocks(row: Row, A: Any, signal_at: Callable[[int], Array], guess: int, keep: bool) -> Row:
    """The same where the proofs are not plain, given the signal of each k."""
    attempt, structure = _Attempt(row, A, keep), structure_of(row)
    step = structure.step
    found = by_bisection(
        lambda j: attempt.prover.decide(structure.coefficients(signal_at(j * step))),
        structure.k(1, row["m"]) // step,
        guess // step,
    )
    return attempt.nested_outcome(found, step)


def recheck(row: Row, A: Any) -> bool | None:
    """Whether a stored row has a sound certificate for each of its claims; None if it makes none."""
    row, none, structure = in_own_domain(row), np.zeros(0), structure_of(row)
    A, size, free = A if is_plain(row) else _dictionary(row, A), structure.step, structure.free

    def is_sound(proves: Callable[..., bool], x: Array, name: str, k: int) -> bool:
        z = structure.coefficients(x)
        blocks = z.reshape(-1, size).any(axis=1) | (np.arange(len(z) // size) < free)
        support = np.flatnonzero(np.repeat(blocks, size))
        claim = A, support, z[support], row.get(name, none), _is_nonnegative(row), size, free
        return len(support) == k + free * size and proves(*claim)

    x, holds = scatter(row["n"], row["x0_support"], row["x0_values"]), []
    if row["success"]:
        holds.append(is_sound(certificates.proves_success, x, SUCCESS, row["k"]))
    if row.get("nested"):
        if row["k_failed"] <= structure.k(1, row["m"]):
            x = x + scatter(row["n"], row.get("next_support", none.astype(int)), row.get("next_values", none))
            holds.append(is_sound(certificates.proves_failure, x, FAILURE, row["k_failed"]))
    elif not row["success"] and row["status"] == PROVED:
        holds.append(is_sound(certificates.proves_failure, x, FAILURE, row["k"]))
    return all(holds) if holds else None
