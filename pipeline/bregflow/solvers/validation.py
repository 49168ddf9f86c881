"""Moved: import from `bregflow.solvers.core.validation`."""

from bregflow.solvers.core.validation import checked_data, checked_number

__all__ = ["checked_data", "checked_number"]
