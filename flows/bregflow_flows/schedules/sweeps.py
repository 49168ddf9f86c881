"""What the nightly and regression flows share: the spec of a sweep, and a store ready to take a record."""

from typing import Any

from bregflow.errors import InputError
from bregflow.execution.runner import Job
from bregflow.experiments.kind import Spec
from bregflow.experiments.specs import SpecSource, load_spec
from bregflow.experiments.sweep_spec import SweepSpec
from bregflow.store.ledger import Ledger

# For a schedule that names no spec: under a minute on one core.
_DEFAULT: dict[str, Any] = {
    "problem": {"n": 200, "delta": [0.25, 0.5, 0.75], "rho": {"start": 0.1, "stop": 0.7, "count": 13}}
}


def load_sweep(source: SpecSource | None) -> SweepSpec:
    spec = load_spec(_DEFAULT if source is None else source)
    if not isinstance(spec, SweepSpec):
        raise InputError(f"a {spec.kind} spec has no trials; give a phase, noise or table spec")
    return spec


def open_store(spec: Spec, store: str) -> Ledger:
    """Make the store if need be, after the checks of a run."""
    with Job(spec, store, workers=0) as job:
        job.ledger.create(spec.as_json())
        return job.ledger
