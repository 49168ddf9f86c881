"""The figure that a run leaves beside its store."""

from pathlib import Path

from bregflow.experiments.run import Run
from bregflow.files.output import atomic_output

# Enough for a screen. `bregflow report` draws at a printer's resolution.
_DOTS_PER_INCH = 150


def write_figure(run: Run) -> Path | None:
    """Write `NAME.png` beside `NAME.zarr`, or in this folder for a remote store. An empty run has none."""
    from bregflow.dashboard import site
    from bregflow.dashboard.render import printed

    charts = site.figure(run)
    if not charts:
        return None
    store = run.ledger.store
    place = Path(store.location).resolve() if store.is_local else Path(store.name.rpartition("/")[2])
    target = place.with_name(place.name.removesuffix(".zarr") + ".png")
    with atomic_output(target) as draft:
        draft.write_bytes(printed.encode(charts, "png", _DOTS_PER_INCH))
    return target
