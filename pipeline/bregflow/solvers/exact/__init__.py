"""Moved: see `bregflow.solvers.basis_pursuit`."""
