"""The comparison of a run as tables to read."""

import pandas as pd

from bregflow.experiments.kinds.table.aggregates import STATISTICS
from bregflow.store.summary import Tables

# Shown when nothing is published.
_USUAL = ("success", "error", "iterations", "products", "seconds")


def _number(value: float) -> str:
    if pd.isna(value):
        return "-"
    return f"{value + 0.0:.4g}" if value == 0 or 1e-3 <= abs(value) < 1e4 else f"{value:.2e}"


def _published_mean(row: pd.Series) -> str:
    forms = {"published_mean": "", "published_above": "> ", "published_below": "< "}
    return ", ".join(sign + _number(row[name]) for name, sign in forms.items() if pd.notna(row[name])) or "-"


def _is_published(comparison: pd.DataFrame) -> pd.Series:
    return comparison.filter(like="published_").notna().any(axis=1)


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    repeated = rows["trials"].max() > 1
    table = rows[["size", "solver", "trials"]].assign(
        **{name: rows[name].map(_number) for name in STATISTICS}
    )
    # The deviation and maximum of a yes or no say nothing that its mean does not.
    if not repeated or (rows["measure"] == "success").all():
        table = table.drop(columns=["std", "max"])
    if _is_published(rows).any():
        table["published"] = rows.apply(_published_mean, axis=1)
    for name in ("std", "max"):
        if rows[f"published_{name}"].notna().any():
            table[f"pub. {name}"] = rows[f"published_{name}"].map(_number)
    if (rows["verdict"] != "").any():
        table["verdict"] = rows["verdict"]
    return table


def _overview(comparison: pd.DataFrame) -> pd.DataFrame:
    """A line for each size and solver."""
    text = comparison[list(STATISTICS)].map(_number)
    alone = (comparison["trials"] < 2) | (comparison["measure"] == "success")
    spread = text["mean"] + " ± " + text["std"] + " (" + text["max"] + ")"
    wide = comparison.assign(text=text["mean"].where(alone, spread)).pivot(
        index=["size", "solver"], columns="measure", values="text"
    )
    lines = comparison.loc[comparison["measure"] == "success", ["size", "solver", "trials"]]
    return lines.join(wide[list(_USUAL)], on=["size", "solver"])


def printed(title: str, comparison: pd.DataFrame) -> Tables:
    """A table for each measure that has published values, or else one of the usual measures."""
    if comparison.empty:
        return {}
    published = comparison[_is_published(comparison)]
    prefix = f"{title}: " if title else ""
    if published.empty:
        return {f"{prefix}mean ± deviation (maximum)": _overview(comparison)}
    if (comparison["trials"] <= 1).all() and comparison["size"].nunique() == 1:
        # A worked example: a line for each value reads better than a table for each.
        table = _shown(published).drop(columns=["size", "trials"]).rename(columns={"mean": "measured"})
        table.insert(1, "measure", published["measure"])
        return {f"{prefix}measured and published": table}
    measures = comparison[comparison["measure"].isin(published["measure"])]
    return {f"{prefix}{name}": _shown(rows) for name, rows in measures.groupby("measure", sort=False)}
