"""The figure that a user asks for, from `bregflow report` or `run.plot`: which charts, of what, and how."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

from bregflow.dashboard import site
from bregflow.dashboard.catalog import Catalog, Snapshot
from bregflow.dashboard.charts import WIDTHS, Axis, Chart
from bregflow.dashboard.pages import link_to, query_of, text_of
from bregflow.dashboard.views import across, overlays
from bregflow.errors import InputError
from bregflow.experiments.run import Run
from bregflow.experiments.spec.validation import suggest
from bregflow.experiments.summary import comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches, the least and the most that can be laid out.
_NARROWEST, _WIDEST = 2, 40
_WITHOUT_PANELS = ("runs", "trials", "trial")


@dataclass(frozen=True)
class Style:
    """What a user changes about a figure. All but the width are about one panel."""

    title: str | None = None
    xlim: Sequence[float] | None = None
    ylim: Sequence[float] | None = None
    width: str | float | None = None

    @property
    def inches(self) -> float | None:
        if self.width is None or self.width in WIDTHS:
            return WIDTHS.get(str(self.width))
        try:
            if _NARROWEST <= (inches := float(self.width)) <= _WIDEST:
                return inches
        except ValueError:
            pass
        raise InputError(f"the width {self.width!r} is not column, page, or {_NARROWEST} to {_WIDEST} inches")

    def applied(self, charts: list[Chart]) -> list[Chart]:
        if all(each is None for each in (self.title, self.xlim, self.ylim)):
            return charts
        chart = charts[0] if self.title is None else replace(charts[0], title=self.title, subject="")
        return [
            replace(chart, x=_limited(chart.x, self.xlim, "xlim"), y=_limited(chart.y, self.ylim, "ylim"))
        ]


def _limited(axis: Axis, ends: Any, name: str) -> Axis:
    if ends is None:
        return axis
    numbers = [float(end) for end in ends if isinstance(end, Real)] if hasattr(ends, "__len__") else []
    if len(numbers) != 2 or len(ends) != 2 or numbers[0] == numbers[1] or not math.isfinite(sum(numbers)):
        raise InputError(f"{name} is {ends!r:.80}; give two different finite numbers")
    if axis.log and min(numbers) <= 0:
        raise InputError(f"{name} is {ends!r}, but the axis of {axis.label} is logarithmic; stay above 0")
    if axis.dates:
        raise InputError(f"{name} cannot limit an axis of dates; give the URL of a zoomed view instead")
    return replace(axis, range=(numbers[0], numbers[1]))


def _part_of(run: Run, wanted: Mapping[str, list[str]]) -> Run:
    """The run as if it had only those values. A paired row needs both of its solvers."""
    tables = dict(run.tables)
    if "solver" in wanted and "paired" in tables:
        written = dict.fromkeys(entry["label"] for spec in run.ledger.specs for entry in spec["solver"])
        labels = [label for label in written if label in wanted["solver"]]
        tables = {name: table for name, table in tables.items() if name not in ("paired", "fastest")}
        if len(labels) > 1:
            spec: Any = run.spec
            tables |= comparison.tables(run.ledger, spec.cell_keys, labels, spec.search == "nested")
    for key, values in wanted.items():
        for name, table in tables.items():
            if key in table and (name, key) != ("fastest", "solver"):
                tables[name] = table[table[key].map(text_of).isin(values)]
    vars(part := copy.copy(run))["tables"] = tables
    return part


def narrowed(catalog: Catalog, solvers: Sequence[str], where: Mapping[str, Any]) -> Catalog:
    """The runs that have results for those solvers, and for that value of each column of `cells`."""
    wanted = {key: [text_of(value)] for key, value in where.items()}
    wanted |= {"solver": [solvers] if isinstance(solvers, str) else list(solvers)} if solvers else {}
    if not wanted:
        return catalog
    runs = dict(catalog.sound_runs())
    for key, values in wanted.items():
        if not (columns := [run.cells[key] for run in runs.values() if key in run.cells]):
            known = dict.fromkeys(name for run in runs.values() for name in run.cells)
            raise InputError(f"the cells have no column {key!r:.80}; {suggest(key, list(known))}")
        found = list(dict.fromkeys(text_of(value) for column in columns for value in column.unique()))
        for value in (value for value in values if value not in found):
            raise InputError(f"there are no results for {key} = {value!s:.80}; {suggest(str(value), found)}")
    parts = {name: _part_of(run, wanted) for name, run in runs.items()}
    if not (parts := {name: run for name, run in parts.items() if len(run.cells)}):
        raise InputError(f"no cell has all of {', '.join(wanted)} as given; leave one of them out")
    return Snapshot(parts)


def start(catalog: Catalog, view: str | None) -> str:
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


def _main(catalog: Catalog) -> list[Chart]:
    names = catalog.names()
    charts = _transitions(catalog) if len(across.transitions(catalog)) > 1 else []
    for name in names:
        own = site.figure(catalog.run(name))
        charts += (
            [replace(chart, subject=f"{name}: {chart.subject}".rstrip(": ")) for chart in own]
            if len(names) > 1
            else own
        )
    return charts


def _transitions(catalog: Catalog) -> list[Chart]:
    """Of all runs together. A sweep that crosses 50% nowhere has its main panel instead."""
    if len(tables := across.transitions(catalog)) != 1:
        return [chart for chart in across.page(catalog, {}).charts if chart.name in overlays.NAMES]
    run = catalog.run(next(iter(tables)))
    return overlays.transitions(run, run.transition) or site.figure(run)[:1]


def _named(charts: Sequence[Chart]) -> dict[str, Chart]:
    """The second of a name is name-2."""
    names = [chart.name for chart in charts]
    counts = (names[: place + 1].count(name) for place, name in enumerate(names))
    return {
        chart.name + f"-{count}" * (count > 1): chart for chart, count in zip(charts, counts, strict=True)
    }


def _views(catalog: Catalog) -> Iterator[tuple[str, str, dict[str, Chart]]]:
    """Each view that has panels: the name of its run, if it is of one, its own, and the panels by name."""
    for view in site.overviews(catalog):
        if view not in _WITHOUT_PANELS:
            yield "", view, _named(site.page(catalog, {"view": view}).charts)
    for name, run in catalog.sound_runs():
        for view in site.views_of(run):
            if view not in _WITHOUT_PANELS:
                yield name, view, _named(site.page(catalog, {"run": name, "view": view}).charts)


def listed(catalog: Catalog) -> Iterator[str]:
    """The lines of `bregflow report --list`."""
    if across.transitions(catalog):
        yield f"{'--panel transitions':44}Every curve of every run"
    for run, view, panels in _views(catalog):
        yield f"\n--view {view}" + f"   ({run})" * bool(run)
        yield from (f"  {f'--panel {name}':41} {chart.title}" for name, chart in panels.items())
    labels = (label for _, run in catalog.sound_runs() for label in run.cells.get("solver", ()))
    if solvers := ", ".join(dict.fromkeys(labels)):
        yield f"\nSolvers: {solvers}"


def _panel(catalog: Catalog, name: str) -> list[Chart]:
    """The first of that name, in any view."""
    if name == "transitions" and (charts := _transitions(catalog)):
        return charts
    known = ["transitions"] * bool(across.transitions(catalog))
    for _, view, panels in _views(catalog):
        if name in panels:
            return [panels[name]]
        known += [view, *panels]
    views = ", ".join(dict.fromkeys(view for _, run in catalog.sound_runs() for view in site.views_of(run)))
    hint = suggest(name, list(dict.fromkeys(known))) if known else "the run has no results yet"
    raise InputError(f"there is no figure {name!r:.80} (its views are {views}); {hint}")


def charts_of(catalog: Catalog, view: str | None, panel: str | None, style: Style) -> list[Chart]:
    """A panel's name may stand for the view, and a panel may be given by its number, from 1."""
    views = {*site.OVERVIEWS, *(name for _, run in catalog.sound_runs() for name in site.views_of(run))}
    if view is not None and "=" not in view and view.lower() not in views:
        charts = _panel(catalog, view.lower())
    elif view is not None:
        charts = site.page(catalog, query_of(start(catalog, view))).charts
    else:
        charts = _main(catalog) if panel is None or panel.isdecimal() else _panel(catalog, panel.lower())
        panel = panel if panel and panel.isdecimal() else None
    if not charts:
        raise InputError("there is no figure to draw: the run has no results yet, or the view has none")
    if panel is not None:
        panels = _named(charts)
        if not (
            chart := (panels | {str(place): each for place, each in enumerate(charts, 1)}).get(panel.lower())
        ):
            raise InputError(f"this figure has no panel {panel!r:.80}; it has {', '.join(panels)}")
        charts = [chart]
    return style.applied(charts)


def plot(
    run: Run,
    name: str | None,
    ax: "Axes | None",
    panel: str | int | None,
    solvers: Sequence[str],
    where: Mapping[str, Any],
    style: Style,
) -> "Figure":
    """`run.plot`."""
    from matplotlib.axes import Axes

    from bregflow.dashboard.render import printed

    if not (ax is None or isinstance(ax, Axes)):
        raise InputError(f"ax is a {type(ax).__name__}; give one Matplotlib Axes, or leave it out")
    if not (name is None or isinstance(name, str)):
        raise InputError(f"the name of a figure is text, not a {type(name).__name__}; give axes as ax=")
    catalog = narrowed(Snapshot({run.ledger.store.name: run}), solvers, where)
    charts = charts_of(catalog, name, None if panel is None else str(panel), style)
    if ax is None:
        return printed.figure(charts, style.inches)
    printed.draw(ax, charts[0])
    return ax.figure.figure
