"""A page as the JSON that assets/app.js shows. It holds text and never markup."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import Chart
from bregflow.dashboard.pages import Listing, Menu, Page, Part
from bregflow.dashboard.render import interactive
from bregflow.dashboard.text import spreadsheet_safe
from bregflow.store.nodes import Json

# A longer table is read in a spreadsheet.
_MOST_ROWS = 200
# A longer legend would squeeze its chart, and goes beside a wider one.
_MOST_KEYS = 8


def _cell(value: Any, form: str) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value):
        return "–"
    return format(value, form) if isinstance(value, float) else str(value)


def _column(values: pd.Series) -> list[str]:
    """Numbers of like size get the same decimals, so that they line up."""
    form = ".4g"
    if values.dtype.kind == "f" and len(sizes := values[np.isfinite(values) & values.ne(0)].abs()):
        if (sizes % 1 == 0).all() and sizes.max() < 1e7:
            form = ".0f"
        elif sizes.min() >= 0.01 and sizes.max() < 10:
            form = ".3f"
    return [_cell(value, form) for value in values.tolist()]


def _listing(listing: Listing) -> Json:
    table, note = listing.table, listing.note
    if len(table) > _MOST_ROWS:
        note = f"{note} These are the first {_MOST_ROWS} of {len(table):,} rows; the CSV has them all."
    return {
        "type": "listing",
        "title": listing.title,
        "note": note.strip(),
        "columns": [str(name) for name in table],
        "numeric": [dtype.kind in "iuf" for dtype in table.dtypes],
        "rows": list(zip(*(_column(values) for _, values in table.head(_MOST_ROWS).items()), strict=True)),
        "links": list(listing.links[:_MOST_ROWS]),
    }


def _part(part: Part) -> Json:
    if isinstance(part, Chart):
        width = "crowded" if len(part.keyed) > _MOST_KEYS else part.width
        described = {"type": "chart", "title": part.title, "width": width, "rows": part.rows}
        return described | {"note": f"{part.caveats} {part.note}".strip()} | interactive.figure(part)
    if isinstance(part, Listing):
        return _listing(part)
    return {"type": type(part).__name__.lower(), **asdict(part)}


def _menu(menu: Menu) -> Json:
    # As pairs, because JavaScript reorders the keys of an object that look like numbers.
    return {"label": menu.label, "options": list(menu.options.items()), "chosen": menu.chosen}


def payload(page: Page) -> Json:
    return {
        "title": page.title,
        "subject": page.subject,
        "finding": page.finding,
        "back": page.back,
        "tabs": page.tabs and _menu(page.tabs),
        "menus": [_menu(menu) for menu in page.menus],
        "parts": [_part(part) for part in page.parts],
        "data": list(page.data),
    }


def as_csv(table: pd.DataFrame) -> str:
    return str(spreadsheet_safe(table).to_csv(index=False, lineterminator="\n"))
