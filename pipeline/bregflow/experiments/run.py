"""Reading a run, finished or not."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from bregflow import notebook
from bregflow.errors import InputError
from bregflow.experiments.spec.changes import continuing
from bregflow.experiments.spec.loading import kind_of, load_spec
from bregflow.experiments.spec.validation import suggest
from bregflow.store.blocks import Row
from bregflow.store.ledger import Ledger
from bregflow.store.objects import Location
from bregflow.store.summary import Tables, read_tables
from bregflow.wording import counted

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The rate is taken over the latest blocks, so that pauses between earlier runs do not count.
_RATE_BLOCKS = 32
# Of each table, in a notebook.
_ROWS_SHOWN = 20


@dataclass(frozen=True)
class RunProgress:
    """How far a run has got. `rate` is in rows a second, and `problems` counts rows by what went wrong."""

    done: int
    planned: int
    blocks_done: int
    blocks_planned: int
    worker_seconds: float
    rate: float | None
    last_finished: float | None
    problems: dict[str, int]

    @property
    def complete(self) -> bool:
        return 0 < self.blocks_done == self.blocks_planned


class Run:
    """A store as it stood when it was opened. `bregflow.run` and `open_run` return one.

    Every table is an attribute and a DataFrame: `trials`, and those in `tables`, such as `cells`,
    `transition`, `paired`, `fastest` and `scaling`. A notebook shows its progress and main tables.
    """

    def __init__(self, ledger: Ledger) -> None:
        if ledger.attributes is None:
            raise InputError(f"{ledger.store.name} is not a bregflow store; `bregflow run` makes one")
        self.ledger = ledger
        spec = load_spec(ledger.attributes["spec"]).kept_in(ledger.store)
        self.spec = continuing(spec, [spec])
        self.kind = kind_of(self.spec)

    def __repr__(self) -> str:
        done = f"{self.ledger.rows_done:,} of {self.ledger.rows_planned:,} {self.kind.unit}"
        return f"<{self.spec.kind} run at {self.ledger.store.name}: {done}>"

    def _repr_html_(self) -> str:
        parts = [notebook.paragraph(repr(self)[1:-1], bold=True)]
        if self.ledger.rows_done:
            for title, table in self.kind.printed(self.spec, self.tables).items():
                html = table.to_html(
                    index=False, max_rows=_ROWS_SHOWN, float_format="{:.4g}".format, na_rep=""
                )
                parts += [notebook.paragraph(title), html]
        lines = problem_lines(self)
        lines.append(f"Tables: {', '.join(['trials', *self.tables])}")
        return "".join([*parts, *map(notebook.paragraph, lines)])

    @cached_property
    def tables(self) -> Tables:
        """The aggregates by name: the stored ones, or fresh ones if blocks have arrived since."""
        return read_tables(self.ledger) or self.kind.tables(self.spec, self.ledger)

    @cached_property
    def trials(self) -> pd.DataFrame:
        """Every stored row. The index is the row number that `instance` and `replay` take."""
        frames = list(self.ledger.frames())
        return pd.concat(frames) if frames else pd.DataFrame(index=pd.RangeIndex(0, name="row"))

    def to_xarray(self) -> "xarray.Dataset":
        """`trials` as an xarray dataset, with NaN where there is no trial.

        A phase or noise sweep has the axes `solver`, `delta` and `rho` as asked for (or `m` and `k`), any
        other key that varies, and `trial`. `success` is then 0 or 1. A nested search has `critical_k` and
        `critical_rho` in place of the axis `rho`. Other runs have the one axis `row`.

        Examples:
            >>> spec = {"trials": 4, "problem": {"n": 32, "delta": 0.5, "rho": [0.1, 0.9]}}
            >>> trials = bregflow.run(spec, "run.zarr", workers=0).to_xarray()
            >>> trials["success"].sel(solver="auto", delta=0.5).mean("trial").values
            array([1., 0.])
        """
        if not len(self.trials):
            raise InputError(f"{self.ledger.store.name} has no {self.kind.unit} yet; run its spec first")
        return self.kind.trial_dataset([load_spec(spec) for spec in self.ledger.specs], self.trials)

    @property
    def cells(self) -> pd.DataFrame:
        """A row for each solver and point of the grid."""
        return self.table("cells")

    @property
    def transition(self) -> pd.DataFrame:
        """Where half the trials succeed, with its 95% interval and the prediction."""
        return self.table("transition")

    if TYPE_CHECKING:  # where `__getattr__` would hide a misspelt attribute
        paired: pd.DataFrame
        fastest: pd.DataFrame
        scaling: pd.DataFrame
        comparison: pd.DataFrame
        convergence: pd.DataFrame
        channels: pd.DataFrame
        gaps: pd.DataFrame
        readings: pd.DataFrame
        skipped: pd.DataFrame
        renamed: pd.DataFrame
    else:

        def __getattr__(self, name: str) -> pd.DataFrame:
            """Every table is an attribute."""
            # A property that raises AttributeError ends up here too, and must not be asked again.
            if name.startswith("_") or hasattr(Run, name) or "ledger" not in vars(self):
                return object.__getattribute__(self, name)
            try:
                return self.table(name)
            except InputError as error:
                raise AttributeError(str(error)) from None

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.tables})

    def plot(
        self,
        name: str | None = None,
        *,
        ax: "Axes | None" = None,
        panel: str | int | None = None,
        solvers: Sequence[str] = (),
        where: Mapping[str, Any] | None = None,
        title: str | None = None,
        xlim: Sequence[float] | None = None,
        ylim: Sequence[float] | None = None,
        width: str | float | None = None,
    ) -> "Figure":
        """A Matplotlib figure, at its size in print. With `ax`, a title or limits, it is the first panel.

        Args:
            name: A panel, such as "transitions", or a view; `bregflow report STORE --list` names them.
                Left out, the run's main figure.
            ax: Axes to draw into. Their figure is returned.
            panel: One panel of that view, by name or by number from 1.
            solvers: The labels of those to show.
            where: The one value to show of some columns of `cells`, such as `{"n": 400}`.
            title: In place of the panel's own. "" leaves it out.
            xlim: The two ends of the horizontal axis.
            ylim: Those of the vertical one.
            width: "column" (3.4 inches, the default for one panel), "page" (7) or inches.

        Examples:
            >>> spec = {"trials": 4, "problem": {"n": 32, "delta": [0.4, 0.6], "rho": [0.1, 0.9]}}
            >>> figure = bregflow.run(spec, "run.zarr", workers=0).plot("transitions", ylim=(0, 0.8))
            >>> figure.savefig("transitions.pdf")
        """
        from bregflow.dashboard.plots import Style, plot

        return plot(self, name, ax, panel, solvers, where or {}, Style(title, xlim, ylim, width))

    def table(self, name: str) -> pd.DataFrame:
        """The table of that `name`: `trials`, or one of the aggregates."""
        if name == "trials":
            return self.trials
        if name not in self.tables:
            raise InputError(f"this run has no table {name!r}; {suggest(name, ['trials', *self.tables])}")
        return self.tables[name]

    @cached_property
    def progress(self) -> RunProgress:
        ledger = self.ledger
        latest = sorted(ledger.whole, key=lambda id_: ledger.whole[id_].finished)[-_RATE_BLOCKS:]
        recent = [ledger.whole[id_] for id_ in latest]
        busy, until = 0.0, 0.0
        for start, end in sorted((block.finished - block.seconds, block.finished) for block in recent):
            busy, until = busy + max(0.0, end - max(start, until)), max(until, end)
        return RunProgress(
            done=ledger.rows_done,
            planned=ledger.rows_planned,
            blocks_done=len(ledger.whole),
            blocks_planned=len(ledger.planned),
            worker_seconds=sum(block.seconds for block in ledger.whole.values()),
            rate=sum(ledger.planned[id_].block.rows for id_ in latest) / busy if busy else None,
            last_finished=until or None,
            problems=self.kind.problems(ledger),
        )

    def instance(self, row: Any) -> Any:
        """`A`, `b`, `x0` and the solution `x` of a `row` of `trials`, given as itself or by number."""
        stored, planned = self.ledger.row(_number(row))
        return self.kind.instance(load_spec(planned.spec).kept_in(self.ledger.store), stored)

    def replay(self, row: Any) -> tuple[Row, Row]:
        """A `row`, given likewise, as it is stored, and as it comes out when computed again."""
        stored, planned = self.ledger.row(_number(row))
        return stored, self.kind.replay(load_spec(planned.spec).kept_in(self.ledger.store), stored)


def _number(row: Any) -> int:
    if isinstance(row, pd.Series):
        row = row.get("row", row.name)
    try:
        return operator.index(getattr(row, "Index", row))
    except TypeError:
        raise InputError(f"a row is a row of run.trials or its number, not a {type(row).__name__}") from None


def open_run(store: Location) -> Run:
    """Open a run for reading, finished or not.

    Args:
        store: Its path or URL.

    Examples:
        >>> spec = {"trials": 4, "problem": {"n": 32, "delta": 0.5, "rho": [0.1, 0.9]}}
        >>> _ = bregflow.run(spec, "run.zarr", workers=0)
        >>> run = bregflow.open_run("run.zarr")
        >>> failed = run.trials.query("not success").iloc[0]
        >>> run.instance(failed).A.shape
        (16, 32)
    """
    return Run(Ledger(store))


def problem_lines(run: Run) -> list[str]:
    noun = run.kind.unit.removesuffix("s")
    return [f"{counted(count, noun)} {what}" for what, count in run.progress.problems.items()]
