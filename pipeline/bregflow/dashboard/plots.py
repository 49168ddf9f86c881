"""`run.plot`: a run's figures, for a notebook or a script."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bregflow.dashboard import site
from bregflow.dashboard.charts import Chart
from bregflow.dashboard.pages import Visit
from bregflow.dashboard.render import printed
from bregflow.dashboard.views import plane, solvers
from bregflow.errors import InputError
from bregflow.experiments.run import Run
from bregflow.experiments.spec.validation import suggest


def _charts(run: Run, name: str | None) -> list[Chart]:
    views = {key: view for key, view in site.views_of(run).items() if key not in ("trials", "trial")}
    names = [*["transitions"] * ("transition" in run.tables), *views]
    if name is not None and name not in names:
        raise InputError(f"this run has no figure {name!r:.80}; {suggest(name, names)}")
    if name is None or not len(run.cells):
        return site.figure(run)
    if name == "transitions":
        return [solvers.transitions(run, plane.in_spec_order(run, run.transition))]
    return views[name].page(Visit(run.ledger.store.name, run, {"view": name})).charts


def plot(run: Run, name: str | None, ax: Axes | None) -> Figure:
    if not (ax is None or isinstance(ax, Axes)):
        raise InputError(f"ax is a {type(ax).__name__}; give one Matplotlib Axes, or leave it out")
    if not (charts := _charts(run, name)):
        raise InputError("there is no figure to draw: the run has no results yet, or the view has none")
    if ax is None:
        return printed.figure(charts)
    printed.draw(ax, charts[0])
    return ax.figure.figure
