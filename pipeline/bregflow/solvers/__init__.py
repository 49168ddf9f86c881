"""Solvers for sparse recovery, with their stopping rules and certificates."""
