"""`bregflow report`: stores as one HTML file, or as a figure for print."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bregflow.dashboard import bundle, site
from bregflow.dashboard.catalog import Catalog, Snapshot
from bregflow.dashboard.charts import Chart
from bregflow.dashboard.pages import link_to, query_of
from bregflow.dashboard.views import across
from bregflow.errors import InputError
from bregflow.experiments.places import inputs_of
from bregflow.files.chosen_names import write_stamped
from bregflow.files.output import atomic_output, check_target
from bregflow.store.objects import Location

_SUFFIXES = (".html", ".png", ".svg", ".pdf")


def _start(catalog: Catalog, view: str | None) -> str:
    """The link that `view` means. A run need not be named where there is only one."""
    query = {} if view is None else query_of(view) if "=" in view else {"view": view.lower()}
    names = catalog.names()
    if query.get("view") not in site.OVERVIEWS and (query or len(names) == 1):
        if len(names) == 1:
            query["run"] = names[0]
        elif "run" not in query:
            having = (name for name, run in catalog.sound_runs() if query.get("view") in site.views_of(run))
            query["run"] = next(having, names[0])
    return link_to(**query or {"view": "runs"})


def _charts(catalog: Catalog, view: str | None) -> list[Chart]:
    if view is not None:
        return site.page(catalog, query_of(_start(catalog, view))).charts
    names = catalog.names()
    charts = across.page(catalog, {}).charts[:1]
    for name in names:
        own = site.figure(catalog.run(name))
        charts += [replace(chart, title=f"{name}: {chart.title}") for chart in own] if len(names) > 1 else own
    return charts


def write_report(stores: Sequence[Location], target: Location, view: str | None = None) -> None:
    """Write stores, or folders of them, in the format that the target's extension names."""
    target = Path(target)
    suffix = target.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"cannot tell the format of {target}; end its name in {', '.join(_SUFFIXES)}")
    if isinstance(stores, str | os.PathLike) or not stores:
        raise InputError("a report needs a list of at least one store")
    catalog = Snapshot.of(stores)
    inputs = [path for _, run in catalog.sound_runs() for path in inputs_of(run.ledger)]
    check_target(target, inputs)
    if suffix == ".html":
        content = bundle.html(catalog, _start(catalog, view)).encode()
    else:
        from bregflow.dashboard.render import printed

        if not (charts := _charts(catalog, view)):
            raise InputError("there is no figure to draw: the run has no results yet, or the view has none")
        content = printed.encode(charts, suffix[1:])
    with atomic_output(target, inputs) as draft:
        draft.write_bytes(content)


def leave_report(stores: Sequence[Location], target: Path) -> Path:
    """Write the HTML report under a name that bregflow chose, and return where it went."""
    catalog = Snapshot.of(stores)
    return write_stamped(target, bundle.html(catalog, _start(catalog, None)).encode())
