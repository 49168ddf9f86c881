"""Which views there are, and which of them a link leads to. The app and the report both go through here."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from bregflow.dashboard.catalog import Catalog
from bregflow.dashboard.charts import Chart
from bregflow.dashboard.pages import Menu, Page, Query, Visit, link_to, message_of
from bregflow.dashboard.preview import Preview
from bregflow.dashboard.views import (
    across,
    mri,
    noise,
    papers,
    phase,
    runs,
    schedules,
    signals,
    solvers,
    trials,
)
from bregflow.errors import InputError
from bregflow.experiments.run import Run
from bregflow.store.nodes import digest


@dataclass(frozen=True)
class Destination:
    """Without a `tab`, a view is reached only by a link."""

    name: str
    tab: str
    page: Callable[[Visit], Page]
    applies: Callable[[Run], bool] = lambda _: True


@dataclass(frozen=True)
class Display:
    """How a kind of run is shown: its sentence, its figure for print, and its views, the first by default."""

    finding: Callable[[Run], str]
    figure: Callable[[Run], list[Chart]]
    views: tuple[Destination, ...]


_SWEEP_VIEWS = (
    Destination("comparison", "Solvers", solvers.page, lambda run: "paired" in run.tables),
    Destination("trials", "Trials", trials.cell_page),
    Destination("trial", "", trials.trial_page),
)
DISPLAYS = {
    "phase": Display(phase.finding, phase.figure, (Destination("phase", "Phase", phase.page), *_SWEEP_VIEWS)),
    "noise": Display(
        noise.finding,
        noise.figure,
        (
            Destination("noise", "Noise", noise.errors_page),
            Destination("amplification", "Amplification", noise.amplification_page),
            *_SWEEP_VIEWS,
        ),
    ),
    "signal": Display(
        signals.finding,
        signals.figure,
        (
            Destination("signal", "Signal", signals.recovery_page),
            Destination("quality", "Quality", signals.curves_page, signals.is_simulated),
        ),
    ),
    "mri": Display(
        mri.finding,
        mri.figure,
        (
            Destination("slice", "Slice", mri.slice_page),
            Destination("quality", "Quality", mri.curves_page, mri.is_swept),
        ),
    ),
    "table": Display(papers.finding, papers.figure, (Destination("paper", "Paper", papers.page),)),
}
# The views of all the runs together, with their tabs.
OVERVIEWS = {"runs": "Runs", "across": "Compare runs", "schedules": "Schedules"}

MEDIA = {"thumbnail.png": "image/png", "sound.flac": "audio/flac"}

_NOTHING_YET = "No results yet."
_READING = "The trials of the other cells are being read. They appear here in a moment."


def finding(run: Run) -> str:
    return DISPLAYS[run.spec.kind].finding(run) if len(run.cells) else _NOTHING_YET


def figure(run: Run) -> list[Chart]:
    return DISPLAYS[run.spec.kind].figure(run) if len(run.cells) else []


def views_of(run: Run) -> dict[str, Destination]:
    return {view.name: view for view in DISPLAYS[run.spec.kind].views if view.applies(run)}


def overviews(catalog: Catalog) -> list[str]:
    """Those that have something to show."""
    useful = {
        "runs": True,
        "across": sum(across.is_comparable(run) for _, run in catalog.sound_runs()) > 1,
        "schedules": any(schedules.numbers(run) for _, run in catalog.sound_runs()),
    }
    return [name for name in OVERVIEWS if useful[name]]


def _overview(catalog: Catalog, query: Query) -> Page:
    name = query.get("view", "runs")
    if name not in OVERVIEWS:
        raise InputError(f"there is no view {name} of all runs; they are {', '.join(OVERVIEWS)}")
    if name == "runs":
        shown = runs.page(catalog, finding)
    else:
        shown = (across if name == "across" else schedules).page(catalog, query)
    tabs = {OVERVIEWS[key]: link_to(view=key) for key in overviews(catalog)}
    return replace(shown, tabs=Menu("", tabs, OVERVIEWS[name]))


def page(catalog: Catalog, query: Query) -> Page:
    """The page for a link's query. Raises InputError if there is none."""
    if "run" not in query:
        return _overview(catalog, query)
    name = query["run"]
    run = catalog.run(name)
    views = views_of(run)
    view = views.get(query.get("view", next(iter(views))))
    if view is None:
        raise InputError(f"{name} has no view {query['view']}; its views are {', '.join(views)}")
    visit = Visit(name, run, {**query, "view": view.name})
    if isinstance(run, Preview):
        is_first = view.name == next(iter(views)) and query.keys() <= {"run", "view"}
        shown = replace(view.page(visit), subject=_READING) if is_first else Page(_READING)
    else:
        shown = view.page(visit) if len(run.cells) else Page(_NOTHING_YET)
    tabs = {"All runs": link_to(view="runs")} | {v.tab: visit.link(v.name) for v in views.values() if v.tab}
    title = f"{name} · {runs.done(run)} · {runs.state(run)}"
    return replace(shown, title=title, tabs=Menu("", tabs, view.tab))


def media(catalog: Catalog, name: str, query: Query) -> bytes:
    """A picture or a sound that a page gives as the address `name?query`, and that is fetched after it."""
    from bregflow.dashboard.render import thumbnail

    run = catalog.run(query.get("run", ""))
    if name == "sound.flac":
        return signals.sound_file(run, query)
    if name != "thumbnail.png" or not (charts := figure(run)):
        raise InputError(f"this run has no {name}")
    return thumbnail.png(next((chart for chart in charts if chart.name == "reconstruction"), charts[0]))


def version(catalog: Catalog, query: Query) -> str:
    """Changes whenever the page may have. It is empty for those that depend on the clock."""
    if "run" not in query:
        across_runs = query.get("view") == "across"
        return (
            digest([(name, run.ledger.fingerprint, len(run.cells)) for name, run in catalog.sound_runs()])
            if across_runs
            else ""
        )
    run = catalog.run(query["run"])
    # Only `--redo` changes a trial, and drawing it means solving it again.
    contents = len(run.ledger.replaced) if query.get("view") == "trial" else run.ledger.fingerprint
    return digest(
        [contents, isinstance(run, Preview), runs.state(run), (run.ledger.attributes or {}).get("created")]
    )


def failure(error: Exception) -> Page:
    return Page(f"This view cannot be shown: {message_of(error)}", back=link_to(view="runs"))
