"""Moved: import from `bregflow.solvers.core.result`."""

from bregflow.solvers.core.result import History, Progress, Result, Status

__all__ = ["History", "Progress", "Result", "Status"]
