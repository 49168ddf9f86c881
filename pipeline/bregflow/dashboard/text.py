"""A run's results as text: for a terminal, for Markdown, and as CSV."""

import re
from typing import Any

import pandas as pd

from bregflow.experiments.run import Run, problem_lines

# A spreadsheet takes a cell that starts like this for a formula.
_FORMULA = r"^(?=[=+\-@\t\r])"
_LONGEST_ALIGNED = 40


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "-"
    if isinstance(value, float):
        return f"{value:.4f}" if value == 0 or 1e-4 <= abs(value) < 100 else f"{value:.4g}"
    return str(value)


def _plain(table: pd.DataFrame) -> str:
    """A last column of sentences starts at the left, so that none is padded to the longest."""
    cells = table.map(_cell)
    if cells.shape[1] < 2 or not (cells.iloc[:, -1].map(len) > _LONGEST_ALIGNED).any():
        return str(cells.to_string(index=False))
    heads = cells.iloc[:, :-1].to_string(index=False).splitlines()
    return "\n".join(map("{}  {}".format, heads, [cells.columns[-1], *cells.iloc[:, -1]]))


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|])", r"\\\1", " ".join(text.split()))


def _markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(_escaped(_cell(value)) for value in row)} |" for row in rows)


def summary(run: Run, markdown: bool = False) -> str:
    """The tables that the run's kind shows, and what went wrong."""
    parts = [
        f"### {_escaped(title)}\n\n{_markdown(table)}" if markdown else f"{title}\n{_plain(table)}"
        for title, table in run.kind.printed(run.spec, run.tables).items()
    ]
    parts += [_escaped(line) if markdown else line for line in problem_lines(run)]
    return "\n\n".join(parts)


def spreadsheet_safe(table: pd.DataFrame) -> pd.DataFrame:
    """The table with an apostrophe before any text that a spreadsheet would run."""
    text = table.select_dtypes(exclude=["number", "bool", "boolean", "datetime"])
    return table.assign(**{name: column.replace(_FORMULA, "'", regex=True) for name, column in text.items()})
