"""`kind = "table"`: solvers on a list of sizes, with any published values beside the measured ones."""

from bregflow.experiments.kinds.table.kind import KIND

__all__ = ["KIND"]
