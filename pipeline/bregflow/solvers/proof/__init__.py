"""Deciding by certificate whether ℓ1 or a group norm recovers the signals with a given support and signs."""

from bregflow.solvers.proof.blocks import BlockProver
from bregflow.solvers.proof.critical import Critical, by_bisection, critical_sparsity
from bregflow.solvers.proof.prover import Decision, Prover, Verdict

__all__ = ["BlockProver", "Critical", "Decision", "Prover", "Verdict", "by_bisection", "critical_sparsity"]
