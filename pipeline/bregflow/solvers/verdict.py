"""Moved: import from `bregflow.solvers.core.conclusion`."""

from bregflow.solvers.core.conclusion import combine

__all__ = ["combine"]
