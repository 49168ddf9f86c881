"""The figure that a run leaves beside its store."""

from importlib import import_module
from pathlib import Path

from bregflow.experiments.run import Run
from bregflow.files.output import atomic_output

# By kind: the module of this package, and its function of the same name from a run to a Matplotlib figure.
FIGURES = {"phase": "phase_diagram"}


def write_figure(run: Run) -> Path | None:
    """Write `NAME.png` beside `NAME.zarr`, or in this folder for a remote store. Some kinds have none."""
    name = FIGURES.get(run.spec.kind)
    if name is None:
        return None
    store = run.ledger.store
    place = Path(store.location).resolve() if store.is_local else Path(store.name.rpartition("/")[2])
    target = place.with_name(place.name.removesuffix(".zarr") + ".png")
    figure = getattr(import_module(f"{__package__}.{name}"), name)(run)
    with atomic_output(target) as draft:
        figure.savefig(draft, dpi=150)
    return target
