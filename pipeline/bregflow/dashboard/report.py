"""`bregflow report`: stores as one HTML file, or as a figure for print."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bregflow.dashboard import bundle, plots
from bregflow.dashboard.catalog import Snapshot
from bregflow.errors import InputError
from bregflow.experiments.places import inputs_of
from bregflow.files.chosen_names import write_stamped
from bregflow.files.output import atomic_output, check_target
from bregflow.store.objects import Location

_SUFFIXES = (".html", ".png", ".svg", ".pdf")


def write_report(
    stores: Sequence[Location],
    target: Location,
    view: str | None = None,
    *,
    panel: str | int | None = None,
    solvers: Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    title: str | None = None,
    xlim: Sequence[float] | None = None,
    ylim: Sequence[float] | None = None,
    width: str | float | None = None,
) -> None:
    """Write stores, or folders of them, in the format that the target's extension names.

    Args:
        stores: Paths or URLs.
        target: A .html, .png, .svg or .pdf file.
        view: The view to draw or to open at, by its name or URL.
        panel: As for `Run.plot`, and so are the rest. Only `solvers` and `where` apply to HTML.
        solvers: The labels of those to show.
        where: The one value to show of some columns of `cells`, such as `{"n": 400}`.
        title: In place of the panel's own.
        xlim: The two ends of its horizontal axis.
        ylim: Those of the vertical one.
        width: "column", "page" or inches.

    Examples:
        >>> from bregflow.dashboard.report import write_report
        >>> _ = bregflow.run({"trials": 4, "problem": {"n": 32, "m": 16, "k": [2, 9]}}, "run.zarr", workers=0)
        >>> write_report(["run.zarr"], "run.svg")
    """
    target = Path(target)
    suffix = target.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"cannot tell the format of {target}; end its name in {', '.join(_SUFFIXES)}")
    if isinstance(stores, str | os.PathLike) or not stores:
        raise InputError("a report needs a list of at least one store")
    every, style = Snapshot.of(stores), plots.Style(title, xlim, ylim, width)
    inputs = [path for _, run in every.sound_runs() for path in inputs_of(run.ledger)]
    check_target(target, inputs)
    catalog = plots.narrowed(every, solvers, where or {})
    if suffix == ".html":
        if any(each is not None for each in (panel, *vars(style).values())):
            raise InputError("a panel, title, limits and width are for print; write a .pdf, .svg or .png")
        content = bundle.html(catalog, plots.start(catalog, view)).encode()
    else:
        from bregflow.dashboard.render import printed

        charts = plots.charts_of(catalog, view, None if panel is None else str(panel), style)
        content = printed.encode(charts, suffix[1:], inches=style.inches)
    with atomic_output(target, inputs) as draft:
        draft.write_bytes(content)


def leave_report(stores: Sequence[Location], target: Path) -> Path:
    """Write the HTML report under a name that bregflow chose, and return where it went."""
    catalog = Snapshot.of(stores)
    return write_stamped(target, bundle.html(catalog, plots.start(catalog, None)).encode())
