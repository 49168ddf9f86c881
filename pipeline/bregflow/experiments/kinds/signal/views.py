"""Reading a stretch of a stored recovery, for plots."""

from dataclasses import dataclass

import numpy as np

from bregflow.arrays import Array
from bregflow.experiments.kinds.signal.case import Case, case_id, case_path
from bregflow.experiments.kinds.signal.inputs import StoredArray, input_path, read_dates
from bregflow.experiments.kinds.signal.outputs import is_assembled
from bregflow.experiments.kinds.signal.spec import SignalSpec
from bregflow.signals.models.base import Measurements
from bregflow.store.ledger import Ledger

# Interpolation looks this many pixels beyond a window.
_MARGIN = 16


@dataclass(frozen=True)
class View:
    """Sources shaped (samples, channels) or (rows, columns, channels): `read(start, stop)` gives rows."""

    shape: tuple[int, ...]
    channels: list[str]
    sample_rate: float | None
    input: StoredArray  # NaN in its own gaps; for a simulation, the truth
    mask: StoredArray  # true where a sample, or a coefficient in that place of its block, was measured
    output: StoredArray
    dates: Array | None  # seconds since 1970
    case: Case

    def baseline(self, rows: tuple[int, int], columns: tuple[int, int], channels: int) -> Array:
        """A window of an image's first channels, as it is without sparsity: interpolated or zero-filled."""
        block = self.case.model.block
        (top, bottom), (left, right) = (
            (max(0, start - _MARGIN) // block * block, -(-(stop + _MARGIN) // block) * block)
            for start, stop in (rows, columns)
        )
        values = self.case.source.read(top, min(bottom, self.shape[0]))[:, left:right]
        models = self.case.channel_models[:channels]
        planes = (Measurements(values[..., place].copy(), model) for place, model in enumerate(models))
        filled = np.stack([plane.baseline(plane.baselines[0]) for plane in planes], axis=-1)
        return filled[rows[0] - top : rows[1] - top, columns[0] - left : columns[1] - left]


def view(ledger: Ledger, file: str, recovery: str) -> View | None:
    """For the `file` and `recovery` of a row of `cells`. None until the run has finished."""
    if not is_assembled(ledger, recovery):
        return None
    choices = (planned for planned in ledger.planned.values() if not planned.block.rows)
    choice = next(each for each in choices if case_id(each.block.task["case"]) == recovery)
    case = Case(SignalSpec.model_validate(choice.spec), choice.block.task["case"], store := ledger.store)
    paths = (f"{input_path(file)}/signal", f"{case_path(recovery)}/mask", f"{case_path(recovery)}/output")
    given, mask, output = (StoredArray(store, path) for path in paths)
    facts, dates = case.facts, read_dates(store, input_path(file))
    return View(tuple(facts.shape), facts.channels, facts.sample_rate, given, mask, output, dates, case)
