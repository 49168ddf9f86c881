"""A page as plain data, and the links between pages. A link is the query that follows `#` in a URL."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, urlencode

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import Chart
from bregflow.errors import InputError, RunError
from bregflow.experiments.run import Run

Query = Mapping[str, str]


def text_of(value: Any) -> str:
    """A value as it is written in a link or a menu."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def link_to(**query: Any) -> str:
    return urlencode(sorted((key, text_of(value)) for key, value in query.items()))


def query_of(link: str) -> dict[str, str]:
    """The keys of a link, or of a whole URL."""
    return dict(parse_qsl(link.rpartition("#")[2], keep_blank_values=True))


@dataclass(frozen=True)
class Menu:
    """`options` gives the link for each choice."""

    label: str
    options: Mapping[str, str]
    chosen: str


@dataclass(frozen=True)
class Listing:
    """A table to read. `links` has one for each row, if any."""

    title: str
    table: pd.DataFrame
    links: Sequence[str] = ()
    note: str = ""


@dataclass(frozen=True)
class Command:
    title: str
    line: str
    note: str = ""


@dataclass(frozen=True)
class Card:
    """A row of the table of runs. `state` is complete, running, stopped or damaged."""

    name: str
    state: str
    finding: str = ""
    link: str = ""
    share_done: float = 0.0
    facts: Mapping[str, str] = field(default_factory=dict)
    problems: Sequence[str] = ()
    spec: str = ""
    # In seconds since 1970.
    started: float | None = None
    updated: float | None = None
    # An address for `site.media`.
    thumbnail: str = ""
    comparable: bool = False


@dataclass(frozen=True)
class Player:
    """Sounds by name, each an address for `site.media`."""

    title: str
    sounds: Mapping[str, str]


Part = Chart | Listing | Command | Card | Player


@dataclass(frozen=True)
class Page:
    """`data` is offered as CSV, by name. `waiting` marks a page that may change while its run does not."""

    finding: str
    parts: Sequence[Part] = ()
    menus: Sequence[Menu] = ()
    data: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    subject: str = ""
    back: str = ""
    waiting: bool = False
    title: str = ""
    tabs: Menu | None = None

    @property
    def charts(self) -> list[Chart]:
        return [part for part in self.parts if isinstance(part, Chart)]


@dataclass(frozen=True)
class Visit:
    """A request for one view of the run that the catalog calls `name`."""

    name: str
    run: Run
    query: Query

    def link(self, view: str, **keys: Any) -> str:
        return link_to(run=self.name, view=view, **keys)

    def menus(
        self, table: pd.DataFrame, *levels: Mapping[str, str]
    ) -> tuple[pd.DataFrame, dict[str, str], list[Menu]]:
        """`narrow`, by one set of labels after another. Each offers only what the earlier ones leave."""
        chosen: dict[str, str] = {}
        menus: list[Menu] = []
        for labels in levels:
            table, more, own = narrow(
                table, labels, self.query, run=self.name, view=self.query["view"], **chosen
            )
            chosen, menus = chosen | more, menus + own
        return table, chosen, menus


def narrow(
    table: pd.DataFrame, labels: Mapping[str, str], query: Query, **base: str
) -> tuple[pd.DataFrame, dict[str, str], list[Menu]]:
    """The rows that the query chooses by the labelled columns, that choice in full, and a menu for each.

    Not every combination need exist, so an option leads to the one that changes the fewest other menus.
    """
    keys = [key for key in labels if key in table]
    distinct = table[keys].drop_duplicates()
    rows = [dict(zip(keys, map(text_of, row), strict=True)) for row in distinct.itertuples(index=False)]
    asked = {key: query[key] for key in keys if key in query}
    place = next((place for place, row in enumerate(rows) if asked.items() <= row.items()), None)
    if place is None:
        raise InputError("there are no results for " + ", ".join(f"{k} = {v}" for k, v in asked.items()))
    chosen, menus = rows[place], []
    nearest_first = sorted(rows, key=lambda row: -len(row.items() & chosen.items()))
    for key in keys:
        nearest = {row[key]: row for row in reversed(nearest_first)}
        values = distinct[key].drop_duplicates()
        values = values.sort_values() if values.dtype.kind in "if" else values
        options = {text: link_to(**base, **nearest[text]) for text in map(text_of, values)}
        menus.append(Menu(labels[key], options, chosen[key]))
    return matching(table, distinct.iloc[[place]].to_dict("records")[0]), chosen, menus


def matching(table: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
    """The rows that have these values, in whichever of those columns the table has."""
    kept = np.ones(len(table), bool)
    for key, value in values.items():
        if key in table:
            kept &= (table[key] == value).to_numpy()
    return table[kept]


def spanned(values: pd.Series, form: str = ".3g") -> str:
    """The least and the greatest, or one number if they read alike."""
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))


def message_of(error: Exception) -> str:
    """Our own errors explain themselves. Any other needs its type to make sense."""
    return str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {error}"
