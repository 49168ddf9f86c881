"""Where a sweep puts its trials, and how it makes curves of them."""

from bregflow.experiments.search import adaptive, grid, nested
from bregflow.experiments.spec.sweep import SweepSpec

SEARCHES = {"grid": grid.Grid(), "nested": nested.Nested(), "adaptive": adaptive.Adaptive()}


def search_of(spec: SweepSpec) -> grid.Grid:
    """A table has no such key, and is a grid of its sizes."""
    return SEARCHES[getattr(spec, "search", "grid")]
