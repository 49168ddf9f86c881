"""The tables of a sweep over δ and ρ: as they are stored, on labelled axes, and as they are printed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bregflow.experiments.search import search_of
from bregflow.experiments.spec.curves import Axes, CurveSpec
from bregflow.experiments.summary import comparison, transitions
from bregflow.store.ledger import Ledger
from bregflow.store.summary import Tables

if TYPE_CHECKING:
    import xarray

# These stay dimensions even with one value. Other axes with one value become scalar coordinates.
_DIMENSIONS = ("solver", "snr_db", "delta", "rho")
# The axis of a nested search that was given none.
_HUNDREDTHS = [step / 100 for step in range(1, 101)]


def tables(spec: CurveSpec, ledger: Ledger) -> Tables:
    found, specs = search_of(spec).curves(spec, ledger), ledger.specs or [spec.as_json()]
    labels = list(dict.fromkeys(entry["label"] for each in specs for entry in each["solver"]))
    if len(labels) > 1:
        found |= comparison.tables(ledger, spec.cell_keys, labels, spec.search == "nested")
    if len({n for each in specs for n in each["problem"]["n"]}) > 1:
        found["scaling"] = transitions.scaling(specs, found["transition"], spec.cell_keys)
    return found


def _on_axes(problems: Sequence[Axes], table: pd.DataFrame) -> "xarray.Dataset":
    """Index a table by solver and by the δ, ρ and other values of `problems`, with NaN where it has no row.

    A table without k, such as that of transitions, gets no ρ axis.
    """
    ignored = [] if "k" in table else ["k", "rho"]
    grids = (each.points([1.0] if ignored else each.rho or _HUNDREDTHS) for each in problems)
    points = pd.DataFrame(cell | point for each in grids for point, cell in each)
    points = points.drop(columns=ignored).drop_duplicates()
    axes = [name for name, _ in problems[0] if name in points]
    # The table's own δ and ρ are m/n and k/m, which differ by rounding from those asked for.
    numbers = table.drop(columns=["delta", "rho", "note"], errors="ignore")
    joined = points.merge(numbers, on=[name for name in points if name in numbers])
    laid: xarray.Dataset = joined.set_index(["solver", *axes]).sort_index().to_xarray()
    laid = laid.assign_coords({name: laid[name].to_numpy() for name in laid.dims})
    return laid.squeeze([name for name in axes if name not in _DIMENSIONS and laid.sizes[name] == 1])


def dataset(specs: Sequence[CurveSpec], tables: Tables) -> "xarray.Dataset":
    problems, cells = [spec.problem for spec in specs], tables["cells"]
    if specs[0].search == "adaptive":
        problems = [each.model_copy(update={"rho": cells["rho"].unique().tolist()}) for each in problems]
    curves = _on_axes(problems, tables["transition"]).drop_vars(["m", "trials"])
    curves = curves.rename(lower="rho50_lower", upper="rho50_upper")
    return _on_axes(problems, cells).merge(curves, join="exact", compat="equals")


def varied(spec: CurveSpec, table: pd.DataFrame) -> list[str]:
    """The columns that tell a table's curves apart."""
    names = (name for name in spec.cell_keys if name in table and name not in ("m", "k"))
    return [name for name in names if table[name].nunique() > 1 or name == "snr_db"]


def printed(spec: CurveSpec, tables: Tables, title: str = "Where half the trials succeed") -> Tables:
    curves = tables["transition"]
    curves = curves.assign(difference=curves["rho50"] - curves["theory"])
    shown = [*varied(spec, curves), "delta", "rho50", "lower", "upper", "theory"]
    shown += ["minimax" if "minimax" in curves else "difference"]
    shown += ["trials"] * (spec.search == "adaptive")
    shown += [name for name in ("unresolved", "note") if np.any(curves[name].astype(bool))]
    found = {f"{title} (rho = k/m, with its 95% interval)": curves[shown]}
    if (scaling := tables.get("scaling")) is not None:
        shown = [name for name in varied(spec, scaling) if name != "n"]
        shown += ["delta", "n", "offset", "width", "offset_exponent", "width_exponent"]
        found["How the offset from theory and the width shrink, as n to a power"] = scaling[shown]
    if "fastest" in tables:
        found["Solvers (export `paired` and `fastest` for each cell)"] = comparison.printed(tables)
    return found
