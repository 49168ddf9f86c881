"""What the views of sweeps share: the menus that choose a curve, and maps over δ and ρ."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import MOST_MARKERS, Axis, Layer, Scale, Series, Tiles
from bregflow.dashboard.pages import Listing, matching, text_of
from bregflow.experiments.run import Run
from bregflow.experiments.summary import prediction
from bregflow.experiments.summary.tally import with_ratios
from bregflow.experiments.summary.transitions import in_terms_of_stability
from bregflow.experiments.trials.rows import TAIL_FACTOR
from bregflow.instances.structures import PARAMETERS, structure_of

# Only a structure other than the default has these columns.
_STRUCTURE = {key: key.replace("_", " ").capitalize() for key in ("structure", *PARAMETERS)}
ENSEMBLE = {
    "matrix": "Matrix",
    "signal": "Signal",
    "domain": "Domain",
    **_STRUCTURE,
    "n": "n",
    "noise": "Noise",
}
SETTING = {**ENSEMBLE, "snr_db": "SNR (dB)"}
CURVE = {"solver": "Solver", **SETTING}

_FIT_COLUMNS = {"delta": "δ", "k": "k", "rho50": "ρ at 50%", "m50": "m at 50%"}
_FIT_COLUMNS |= {name: name for name in ("lower", "upper", "theory", "trials", "unresolved", "note")}
# A map is some 500 pixels wide and high, so more tiles than this would be too small to point at.
_MOST_COLUMNS, _MOST_ROWS = 128, 160


def described(chosen: Mapping[str, Any]) -> str:
    """The chosen curve or cell in words."""
    forms = {
        "matrix": "{matrix} matrix",
        "signal": "{signal} {domain} signal" if "domain" in chosen else "{signal} signal",
        **({} if "signal" in chosen else {"domain": "{domain} signal"}),
        **{key: f"{label.lower()} {{{key}}}" for key, label in _STRUCTURE.items()},
        "n": "n = {n}",
        "noise": "{noise} noise",
        "snr_db": "SNR {snr_db} dB",
        "solver": "solver {solver}",
    }
    if chosen.get("solver") == "proof":
        forms["solver"] = "decided by proof"
    texts = {key: text_of(value) for key, value in chosen.items()}
    return ", ".join(form.format(**texts) for key, form in forms.items() if key in chosen)


def has_errors(run: Run) -> bool:
    """A proof solves nothing, and a nested trial has no one k to have an error at."""
    return getattr(run.spec, "judge", "") != "proof" and not is_nested(run)


def is_nested(run: Run) -> bool:
    return getattr(run.spec, "search", "") == "nested"


def is_adaptive(run: Run) -> bool:
    return getattr(run.spec, "search", "") == "adaptive"


def curve_of(table: pd.DataFrame, keys: Iterable[str] = CURVE) -> dict[str, Any]:
    """The values that place the table's first row on its curve."""
    return {key: table[key].iloc[0] for key in keys if key in table}


def in_spec_order(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    """The table with the solvers in the order in which they were written, which decides their colours."""
    written = (entry["label"] for spec in run.ledger.specs for entry in spec["solver"])
    places = {label: place for place, label in enumerate(dict.fromkeys(written))}
    return table.sort_values("solver", key=lambda labels: labels.map(places), kind="stable")


def with_pending(run: Run, cells: pd.DataFrame) -> pd.DataFrame:
    """One curve's cells, and a row of NaN for each that is planned but has no trial yet."""
    segments = (part for planned in run.ledger.pending for part in planned.block.task.get("segments", ()))
    planned = pd.DataFrame([part["cell"] for part in segments])
    if "k" not in planned or is_nested(run):
        return cells
    setting = curve_of(cells, SETTING)
    planned = matching(planned, setting)[[*setting, "m", "k"]].drop_duplicates()
    return with_ratios(cells.merge(planned, how="outer"))


def thinned(cells: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Evenly spaced cells of a grid too fine for a map, and a note that says so."""
    column = cells["m"].rank(method="dense") - 1
    kept = cells[column % np.ceil((column.max() + 1) / _MOST_COLUMNS) == 0]
    heights = kept.groupby("m")["k"]
    kept = kept[(heights.rank() - 1) % np.ceil(heights.transform("size") / _MOST_ROWS) == 0]
    note = f"The map shows {len(kept):,} of {len(cells):,} cells, evenly spaced; the CSV has them all."
    return kept, note if len(kept) < len(cells) else ""


def tiles(cells: pd.DataFrame, values: Any, scale: Scale, facts: Mapping[str, Any], link: str = "") -> Tiles:
    """A map whose hover gives the cell and `facts`, and whose click follows `link` to the cell."""
    place = {"δ": cells["delta"].round(3), "ρ": cells["rho"].round(3), "m": cells["m"], "k": cells["k"]}
    return Tiles(
        cells["delta"].to_numpy(),
        cells["rho"].to_numpy(),
        np.asarray(values, float),
        scale,
        pd.DataFrame({**facts, **place}),
        link,
        ("m", "k"),
    )


def with_interval(table: pd.DataFrame, name: str, lower: str = "", upper: str = "") -> list[str]:
    """Each value of a column with its interval, as text."""
    ends = (table[lower or f"{name}_lower"], table[upper or f"{name}_upper"])
    return [
        f"{value:.3g} ({low:.3g} to {high:.3g})" if np.isfinite(low + high) else f"{value:.3g}"
        for value, low, high in zip(table[name], *ends, strict=True)
    ]


def rho_axis(table: pd.DataFrame) -> Axis:
    return Axis(structure_of(table.iloc[0]).rho_means, (0, 1))


def criterion(table: pd.DataFrame) -> str:
    """What a success is."""
    if "snr_db" in table:
        return "stable recovery"
    has_tail = structure_of(table.iloc[0]).best_k_error(1, 1) is not None
    return f"error ≤ {TAIL_FACTOR:g} × best k" if has_tail else "exact recovery"


def worded(table: pd.DataFrame, text: str) -> str:
    """Text about success, in the words that suit the table."""
    return in_terms_of_stability(text) if "snr_db" in table else text


def whose(fits: pd.DataFrame) -> str:
    return f" ({prediction.whose(fits)})"


def saying_what_ran(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    """The table with longer labels for a figure: `auto` is not basis pursuit once it is told of noise."""
    if "snr_db" not in table:
        return table
    entries = (entry for spec in run.ledger.specs for entry in spec["solver"])
    names, cells = {}, table if "algorithm" in table else run.cells
    for label in {e["label"] for e in entries if e["method"] == "auto" and e.get("noise_std") != 0}:
        ran = matching(cells, {"solver": label}).get("algorithm", pd.Series()).replace("", None).mode()
        names[label] = (
            f"{label}, mostly {ran[0].partition(', ')[0]}" if len(ran) else f"{label}, not plain ℓ1"
        )
    return table.assign(solver=table["solver"].replace(names))


def listed_fits(curve: pd.DataFrame) -> Listing:
    """The columns of `transition` that have anything to say."""
    names = [name for name in _FIT_COLUMNS if name in curve and curve[name].fillna(0).astype(bool).any()]
    note = f"Theory: {prediction.whose(curve)}." * ("theory" in names)
    title = "Where half the trials succeed, with the 95% interval"
    return Listing(title, curve[names].rename(columns=_FIT_COLUMNS), note=note)


def fitted(curve: pd.DataFrame, name: str, colour: str) -> list[Layer]:
    """The 50% points and their band, if any column has one."""
    if "rho50" not in curve:
        return []
    curve = curve.sort_values("delta")
    band = curve["lower"], curve["upper"]
    crowded = len(curve) > MOST_MARKERS
    line = Series(name, curve["delta"], curve["rho50"], colour, "solid", "" if crowded else "circle", band)
    return [line] if curve["rho50"].notna().any() else []


def middle(table: pd.DataFrame) -> pd.Series:
    """The row nearest δ = ½, which a sentence quotes for the whole curve."""
    return table.iloc[int(np.argmin(np.abs(table["delta"].to_numpy() - 0.5)))]
