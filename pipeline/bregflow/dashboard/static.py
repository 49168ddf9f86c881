"""The figure that a run leaves beside its store."""

from pathlib import Path

from bregflow.experiments.places import beside, inputs_of
from bregflow.experiments.run import Run
from bregflow.files.chosen_names import write_stamped

# Enough for a screen. `bregflow report` draws at a printer's resolution.
_DOTS_PER_INCH = 220


def write_figure(run: Run) -> Path | None:
    """Write `NAME.png` beside `NAME.zarr`, and return where it went. An empty run has no figure."""
    from bregflow.dashboard import site
    from bregflow.dashboard.render import printed

    charts = site.figure(run)
    if not charts:
        return None
    store = beside(run.ledger.store)
    target = store.with_name(store.name.removesuffix(".zarr") + ".png")
    return write_stamped(target, printed.encode(charts, "png", _DOTS_PER_INCH), inputs_of(run.ledger))
