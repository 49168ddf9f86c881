"""The tables of a sweep over δ and ρ: as they are stored, on labelled axes, and as they are printed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.search import search_of
from bregflow.experiments.spec.axes import Axes
from bregflow.experiments.spec.curves import CurveSpec
from bregflow.experiments.summary import comparison, transitions
from bregflow.experiments.summary.prediction import predicted_m, predicted_rho, whose
from bregflow.experiments.trials.rows import TAIL_FACTOR
from bregflow.instances.structures import structure_of
from bregflow.store.ledger import Ledger
from bregflow.store.summary import Tables

if TYPE_CHECKING:
    import xarray

# These axes stay dimensions even with one value. Others with one value become scalar coordinates.
_DIMENSIONS = ("solver", "snr_db", "delta", "rho", "m", "k", "trial")
# The axis of a nested search that was given none.
_HUNDREDTHS = [step / 100 for step in range(1, 101)]
# More than a screenful is left to `bregflow export`.
_MOST_PRINTED_CELLS = 40
# A dataset holds numbers only.
_WORDS = ["note", "regularizer", "algorithm"]


def _with_regularizers(tables: Tables, specs: Sequence[CurveSpec]) -> None:
    """Where any solver names its regularizer, the tables say which each had."""
    entries = (entry for spec in specs for entry in spec.solver if not is_plugin(entry.method))
    if named := {e.label: e.options["regularizer"] for e in entries if "regularizer" in e.options}:
        own = structure_of(specs[0].problem.structure_keys).norm
        for table in tables.values():
            table.insert(1, "regularizer", table["solver"].map(named).fillna(own))


def tables(spec: CurveSpec, ledger: Ledger) -> Tables:
    found, specs = search_of(spec).curves(spec, ledger), ledger.specs or [spec.as_json()]
    _with_regularizers(found, [type(spec).model_validate(each) for each in specs])
    cells, transition, structure = (
        found["cells"],
        found["transition"],
        structure_of(spec.problem.structure_keys),
    )
    predict = predicted_m if "m50" in transition else predicted_rho
    transition["theory"] = np.array([predict(row) for row in transition.to_dict("records")], float)
    if "rho50" in transition and spec.problem.plane != ("delta", "rho"):
        found["transition"] = transitions.with_k50(transition, structure)
    if structure.best_k_error(1, 1) is not None:
        best = [structure.best_k_error(n, k) for n, k in zip(cells["n"], cells["k"], strict=True)]
        cells.insert(cells.columns.get_loc("error_geometric_mean") + 1, "best_k_error", np.array(best, float))
    labels = list(dict.fromkeys(entry["label"] for each in specs for entry in each["solver"]))
    if len(labels) > 1:
        found |= comparison.tables(ledger, spec.cell_keys, labels, spec.search == "nested")
    several = len({n for each in specs for n in each["problem"].get("n", ())}) > 1
    if several and spec.problem.plane == ("delta", "rho"):
        found["scaling"] = transitions.scaling(specs, transition, spec.cell_keys)
    return found


def _on_axes(problems: Sequence[Axes], table: pd.DataFrame, *more: str) -> "xarray.Dataset":
    """Index a table by solver, the axes of `problems` and `more` columns, with NaN where it has no row.

    One of transitions has no axis for the size that they were fitted along.
    """
    ignored = ["k", "rho"] * ("k" not in table) + ["m", "delta"] * ("m" not in table)
    grids = (each.points(rho=[] if ignored else each.rho or _HUNDREDTHS) for each in problems)
    points = pd.DataFrame(cell | point for each in grids for point, cell in each)
    points = points.drop(columns=ignored, errors="ignore").drop_duplicates()
    axes = [name for name in (*problems[0].axes, *problems[0].structure_keys) if name in points]
    axes += more
    # The table's own δ and ρ are m/n and k/m, which differ by rounding from those asked for.
    numbers = table.drop(columns=["delta", "rho"], errors="ignore")
    joined = points.merge(numbers, on=[name for name in points if name in numbers])
    laid: xarray.Dataset = joined.set_index(["solver", *axes]).sort_index().to_xarray()
    laid = laid.assign_coords({name: laid[name].to_numpy() for name in laid.dims})
    return laid.squeeze([name for name in axes if name not in _DIMENSIONS and laid.sizes[name] == 1])


def _problems(specs: Sequence[CurveSpec], table: pd.DataFrame) -> list[Axes]:
    """The specs' axes. An adaptive search chose the values of one itself, and the table has them."""
    problems = [spec.problem for spec in specs]
    if specs[0].search != "adaptive":
        return problems
    axis = "m" if problems[0].along_m else problems[0].plane[1]
    chosen: dict[str, list[float]] = {axis: table[axis].unique().tolist()}
    return [each.model_copy(update=chosen | ({"delta": []} if axis == "m" else {})) for each in problems]


def trial_dataset(specs: Sequence[CurveSpec], trials: pd.DataFrame) -> "xarray.Dataset":
    """The axes of `dataset`, then the seed and the trial. Booleans become 0 and 1, to make room for NaN."""
    table = trials.reset_index().astype(dict.fromkeys(trials.select_dtypes(bool), float))
    if specs[0].search == "nested":  # where k is a result, and no axis
        table = table.rename(columns={"k": "critical_k", "rho": "critical_rho"})
    return _on_axes(_problems(specs, trials), table, "seed", "trial")


def dataset(specs: Sequence[CurveSpec], tables: Tables) -> "xarray.Dataset":
    cells, transition = (
        tables[name].drop(columns=_WORDS, errors="ignore") for name in ("cells", "transition")
    )
    problems = _problems(specs, cells)
    curves, middle = _on_axes(problems, transition), "m50" if "m50" in transition else "rho50"
    curves = curves.drop_vars([name for name in ("m", "trials") if name in curves.data_vars])
    curves = curves.rename(lower=f"{middle}_lower", upper=f"{middle}_upper")
    return _on_axes(problems, cells).merge(curves, join="outer", compat="equals")


def varied(spec: CurveSpec, table: pd.DataFrame) -> list[str]:
    """The columns that tell a table's curves apart."""
    names = (name for name in spec.cell_keys if name in table and name not in ("m", "k"))
    return [name for name in names if table[name].nunique() > 1 or name == "snr_db"]


def screenful(title: str, cells: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """Evenly spaced rows of a long table, under a title that says so."""
    if len(cells) <= _MOST_PRINTED_CELLS:
        return title, cells
    rows = np.linspace(0, len(cells) - 1, _MOST_PRINTED_CELLS).round().astype(int)
    return f"{title} ({len(rows)} of {len(cells):,} cells; export `cells` for all)", cells.iloc[rows]


def printed(spec: CurveSpec, tables: Tables, title: str = "Where half the trials succeed") -> Tables:
    curves, cells, (across, _) = tables["transition"], tables["cells"], spec.problem.plane
    along_m, structure = "m50" in curves, structure_of(spec.problem.structure_keys)
    middle = "m50" if along_m else "rho50"
    curves = curves.assign(difference=curves[middle] - curves["theory"])
    shown = [*varied(spec, curves), "k" if along_m else across, middle, "lower", "upper"]
    meaning = "m50 in measurements" if along_m else "rho = " + structure.rho_means.partition("= ")[2]
    title = f"{title} ({meaning}, with its 95% interval)"
    if curves["theory"].notna().any():
        shown += ["theory", "minimax" if "minimax" in curves else "difference"]
        title += f"; theory: {whose(curves)}"
    shown += [name for name in transitions.with_ends("k50") if name in curves]
    shown += ["trials"] * (spec.search == "adaptive")
    shown += [name for name in ("unresolved", "note") if np.any(curves[name].astype(bool))]
    found = {title: curves[shown]}
    if "best_k_error" in cells and "snr_db" not in cells and spec.search == "grid":
        shown = [*varied(spec, cells), "m", "k", "error_geometric_mean", "best_k_error", "probability"]
        errors = f"Errors, and how often they are within {TAIL_FACTOR:g} times that of the best k terms"
        found = dict([screenful(errors, cells[shown])]) | found
    if (scaling := tables.get("scaling")) is not None:
        shown = [name for name in varied(spec, scaling) if name != "n"]
        shown += ["delta", "n", "offset", "width", "offset_exponent", "width_exponent"]
        found["How the offset from theory and the width shrink, as n to a power"] = scaling[shown]
    if "fastest" in tables:
        found["Solvers (export `paired` and `fastest` for each cell)"] = comparison.printed(tables)
    return found
