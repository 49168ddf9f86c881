"""Deciding by certificate whether basis pursuit recovers the signals with a given support and signs."""

from bregflow.solvers.proof.critical import Critical, critical_sparsity
from bregflow.solvers.proof.prover import Decision, Prover, Verdict

__all__ = ["Critical", "Decision", "Prover", "Verdict", "critical_sparsity"]
