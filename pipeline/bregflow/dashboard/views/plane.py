"""What the views of sweeps share: the menus that choose a curve, and maps over δ and ρ."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bregflow.dashboard.charts import DELTA, MOST_MARKERS, Axis, Boxes, Chart, Layer, Scale, Series, Tiles
from bregflow.dashboard.pages import Listing, Visit, matching, text_of
from bregflow.dashboard.views import predictions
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
_CELL_COLUMNS = {name: name for name in ("k", "m", "trials", "successes", "probability", "lower", "upper")}
_CELL_COLUMNS |= {"error_geometric_mean": "error", "best_k_error": "best k terms", "seconds_mean": "seconds"}
# A map is some 500 pixels wide and high, so more tiles than this would be too small to point at.
_MOST_COLUMNS, _MOST_ROWS = 128, 160
# A sweep that spans less of an axis than this gets a closer look at it.
_NARROW = 0.3
# By column, the words for its values, and the form for any other.
_WORDS = {
    "matrix": {
        "gaussian": "Gaussian matrix",
        "orthogonal": "random orthonormal rows",
        "bernoulli": "Bernoulli matrix",
        "dct": "partial DCT",
        "fourier": "partial Fourier transform",
        "hadamard": "partial Hadamard transform",
        "mask": "random mask",
        "spherical": "spherical matrix",
        "sparse": "sparse matrix",
    },
    "signal": {
        "gaussian": "Gaussian amplitudes",
        "uniform": "uniform amplitudes",
        "signs": "equal amplitudes",
        "near_signs": "nearly equal amplitudes",
        "high_range": "amplitudes over ten decades",
        "power_law": "power-law amplitudes",
    },
    "domain": {"nonnegative": "non-negative signal"},
    "structure": {
        "block": "block-sparse",
        "low_rank": "low rank",
        "piecewise": "piecewise constant",
        "compressible": "compressible",
    },
    "noise": {"gaussian": "Gaussian noise", "laplace": "Laplace noise"},
    "solver": {"proof": "decided by proof"},
}
_FORMS = {key: f"{label.lower()} {{}}" for key, label in (SETTING | {"solver": "Solver"}).items()}
_FORMS |= {"domain": "{} signal", "n": "n = {}", "noise": "{} noise", "snr_db": "SNR {} dB"}


def described(chosen: Mapping[str, Any]) -> str:
    """The chosen curve in words. That a signal is signed goes without saying, beside its amplitudes."""
    texts = {key: text_of(chosen[key]) for key in _FORMS if key in chosen}
    if "signal" in texts and texts.get("domain") == "signed":
        del texts["domain"]
    return ", ".join(_WORDS.get(key, {}).get(text, _FORMS[key].format(text)) for key, text in texts.items())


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
    if is_nested(run):
        return cells
    segments = (part for planned in run.ledger.pending for part in planned.block.task.get("segments", ()))
    planned = pd.DataFrame([part["cell"] for part in segments])
    if "k" not in planned:
        return cells
    setting = curve_of(cells, SETTING)
    planned = matching(planned, setting)[[*setting, "m", "k"]].drop_duplicates()
    return with_ratios(cells.merge(planned, how="outer")).assign(solver=cells["solver"].iloc[0])


def thinned(cells: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Evenly spaced cells of a grid too fine for a map, and a caveat that says so."""
    column = cells["m"].rank(method="dense") - 1
    kept = cells[column % np.ceil((column.max() + 1) / _MOST_COLUMNS) == 0]
    heights = kept.groupby("m")["k"]
    kept = kept[(heights.rank() - 1) % np.ceil(heights.transform("size") / _MOST_ROWS) == 0]
    return kept, f"Shown: {len(kept):,} of {len(cells):,} cells, evenly spaced." * (len(kept) < len(cells))


def fitting(axis: Axis, values: pd.Series) -> Axis:
    """From 0 to 1, unless the values lie beyond that or fill little of it."""
    low, high, count = values.min(), values.max(), values.nunique()
    if count < 2 or (high - low >= _NARROW and high <= 1):
        return axis
    margin = (high - low) * max(0.05, 0.5 / (count - 1))
    return replace(axis, range=(max(0.0, low - margin), high + margin))


def chart(
    title: str,
    cells: pd.DataFrame,
    column: str,
    scale: Scale,
    facts: Callable[[pd.DataFrame], Mapping[str, Any]],
    link: str = "",
    over: Sequence[Layer] = (),
    scattered: bool = False,
) -> Chart:
    """A map of one column. Its hover gives the cell and `facts`, and a click follows `link` to the cell.

    Cells that a search has `scattered` stand for no ground around them.
    """
    grid, caveat = thinned(cells)
    counts = grid.get("trials", grid.get("pairs", pd.Series(1, grid.index)))
    place = {"δ": grid["delta"].round(3), "ρ": grid["rho"].round(3), "m": grid["m"], "k": grid["k"]}
    x, y, values = (grid[name].to_numpy(float) for name in ("delta", "rho", column))
    tiles = Tiles(x, y, values, scale, pd.DataFrame({**facts(grid), **place}), link, ("m", "k"))
    layers: list[Layer] = [tiles, Boxes("not computed yet", tiles.corners(counts.isna().to_numpy()))]
    if scattered:
        layers = [replace(tiles, discs=np.sqrt(counts / counts.max()).clip(lower=0.3).to_numpy())]
        caveat += (
            " Only the discs were sampled" + "; larger ones have more trials" * (counts.nunique() > 1) + "."
        )
    axes = fitting(DELTA, grid["delta"]), fitting(rho_axis(grid), grid["rho"])
    layers += [*over, *predictions.over_plane(grid)]
    note, subject = "Click a cell for its trials." * bool(link), described(curve_of(cells))
    return Chart(title, *axes, layers, note, subject=subject, caveat=caveat.strip())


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


def listed_cells(visit: Visit, cells: pd.DataFrame) -> Listing:
    """For a sweep without a map to click on."""
    cells = cells.dropna(subset="trials").sort_values(["k", "m"], kind="stable")
    keys = cells[[*curve_of(cells), "m", "k"]].to_dict("records")
    names = [name for name in _CELL_COLUMNS if name in cells and cells[name].notna().any()]
    names = ["solver"] * (cells["solver"].nunique() > 1) + ["n"] * (cells["n"].nunique() > 1) + names
    links = [visit.link("trials", **key) for key in keys]
    return Listing("Cells", cells[names].rename(columns=_CELL_COLUMNS), links)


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
