"""The solvers that `method="auto"` chooses among."""
