"""Tables of cells, laid out on the axes that the spec asked for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from bregflow.experiments.curve_spec import Problem

if TYPE_CHECKING:
    import xarray

# These stay dimensions even with one value. Other axes with one value become scalar coordinates.
_DIMENSIONS = ("solver", "snr_db", "delta", "rho")
# The axis of a nested search that was given none.
_HUNDREDTHS = [step / 100 for step in range(1, 101)]


def on_axes(problems: Sequence[Problem], table: pd.DataFrame) -> "xarray.Dataset":
    """Index a table by solver and by the δ, ρ and other values of `problems`, with NaN where it has no row.

    A table without k, such as that of transitions, gets no ρ axis.
    """
    ignored = [] if "k" in table else ["k", "rho"]
    grids = (each.points([1.0] if ignored else each.rho or _HUNDREDTHS) for each in problems)
    points = pd.DataFrame(cell | point for each in grids for point, cell in each)
    points = points.drop(columns=ignored).drop_duplicates()
    axes = [name for name in type(problems[0]).model_fields if name in points]
    # The table's own δ and ρ are m/n and k/m, which differ by rounding from those asked for.
    numbers = table.drop(columns=["delta", "rho", "note"], errors="ignore")
    joined = points.merge(numbers, on=[name for name in points if name in numbers])
    dataset: xarray.Dataset = joined.set_index(["solver", *axes]).sort_index().to_xarray()
    dataset = dataset.assign_coords({name: dataset[name].to_numpy() for name in dataset.dims})
    return dataset.squeeze([name for name in axes if name not in _DIMENSIONS and dataset.sizes[name] == 1])
