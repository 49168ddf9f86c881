"""Reading a stretch of a stored recovery, for plots."""

from dataclasses import dataclass

from bregflow.experiments.kinds.signal.case import case_path
from bregflow.experiments.kinds.signal.inputs import StoredArray, facts_of, input_path
from bregflow.experiments.kinds.signal.outputs import is_assembled
from bregflow.store.ledger import Ledger


@dataclass(frozen=True)
class View:
    """Sources shaped (samples, channels) or (rows, columns, channels): `read(start, stop)` gives rows."""

    shape: tuple[int, ...]
    channels: list[str]
    sample_rate: float | None
    input: StoredArray  # NaN in its own gaps; for a simulation, the truth
    mask: StoredArray  # true where a sample, or a coefficient in that place of its block, was measured
    output: StoredArray


def view(ledger: Ledger, file: str, recovery: str) -> View | None:
    """For the `file` and `recovery` of a row of `cells`. None until the run has finished."""
    if not is_assembled(ledger, recovery):
        return None
    store, facts = ledger.store, facts_of(ledger.store, file)
    paths = (f"{input_path(file)}/signal", f"{case_path(recovery)}/mask", f"{case_path(recovery)}/output")
    return View(
        tuple(facts.shape), facts.channels, facts.sample_rate, *(StoredArray(store, p) for p in paths)
    )
