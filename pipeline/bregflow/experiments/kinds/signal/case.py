"""One recovery of a run: a file, a way to measure it and a solver. Its plan is kept in the store."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pydantic import TypeAdapter

from bregflow.experiments.kinds.signal.inputs import Facts, StoredArray, facts_of, input_path
from bregflow.experiments.kinds.signal.spec import SignalSpec
from bregflow.signals.chunking.stitching import SpanSolver
from bregflow.signals.chunking.tiling import Tiling
from bregflow.signals.models import MODELS
from bregflow.signals.models.base import Model
from bregflow.signals.selection.planning import Plan, plan_channels
from bregflow.signals.sources import SignalReader
from bregflow.signals.survey import survey
from bregflow.store import nodes
from bregflow.store.nodes import METADATA, Json
from bregflow.store.objects import Objects

# The side of the blocks that are measured one by one, by number of axes: what a small sensor can buffer.
_BLOCK = {1: 256, 2: 32}
_PLANS = TypeAdapter(list[Plan])
# The latest recovery's models. Calibrating reads the whole signal, which a worker must not do for every span.
_calibrated: dict[object, Sequence[Model]] = {}


def case_id(case: Json) -> str:
    return nodes.digest(case)


def case_path(identity: str) -> str:
    return f"recoveries/{identity}"


def read_plans(store: Objects, case: Json) -> list[Plan] | None:
    attributes = nodes.decode_group(store.read([f"{case_path(case_id(case))}/{METADATA}"])[0])
    return _PLANS.validate_python(attributes["plans"]) if attributes else None


@dataclass(frozen=True)
class Case:
    spec: SignalSpec
    keys: Json  # file, solver, measurement, snr_db and delta
    store: Objects

    @cached_property
    def facts(self) -> Facts:
        return facts_of(self.store, self.keys["file"])

    @cached_property
    def signal(self) -> SignalReader:
        return StoredArray(self.store, f"{input_path(self.keys['file'])}/signal")

    @cached_property
    def model(self) -> Model:
        block = (self.spec.problem and self.spec.problem.block) or _BLOCK[len(self.facts.shape) - 1]
        return MODELS[self.keys["measurement"]].configured(block, self.spec.seed)

    @cached_property
    def channel_models(self) -> Sequence[Model]:
        key = self.facts.digest, case_id(self.keys), self.spec.seed, self.model
        if (models := _calibrated.get(key)) is None:
            _calibrated.clear()
            models = _calibrated[key] = self.model.calibrated(self.source)
        return models

    @property
    def added_noise(self) -> tuple[float, ...]:
        factor = 0 if self.keys["snr_db"] is None else 10 ** (-self.keys["snr_db"] / 20)
        return tuple(factor * deviation for deviation in self.facts.deviations)

    @cached_property
    def source(self) -> SignalReader:
        if self.keys["delta"] is None:
            return self.signal
        return self.model.simulate(self.signal, self.keys["delta"], self.spec.seed, self.added_noise)

    @cached_property
    def plans(self) -> list[Plan]:
        """The stored plans. Where there are none, or they are damaged, they are chosen again."""
        return read_plans(self.store, self.keys) or self.choose()

    def choose(self) -> list[Plan]:
        plans = self._plans_from_data()
        attributes = {**self.keys, "plans": _PLANS.dump_python(plans, mode="json")}
        self.store.write({f"{case_path(case_id(self.keys))}/{METADATA}": nodes.encode_group(attributes)})
        return plans

    def _plans_from_data(self) -> list[Plan]:
        entry = self.spec.entry(self.keys["solver"])
        told = entry.options.get("noise_std")
        noise = [added if told is None else None if told == "auto" else told for added in self.added_noise]
        models = self.channel_models
        plans = plan_channels(
            self.source,
            models,
            survey(self.source, models),
            entry.preferences,
            noise,
            names=self.facts.channels,
        )
        # A simulation is scored about the mean of the truth, not that of its measurements.
        return [replace(plan, mean=mean) for plan, mean in zip(plans, self.facts.means, strict=True)]

    @property
    def tiling(self) -> Tiling:
        return Tiling.for_plans(self.plans, tuple(self.facts.shape[:-1]), self.model.block)

    def span_solver(self, core: int, guard: int) -> SpanSolver:
        truth = None if self.keys["delta"] is None else self.signal
        tiling = Tiling(tuple(self.facts.shape[:-1]), core, guard)
        return SpanSolver(self.source, self.channel_models, self.plans, tiling, truth, check=truth is None)

    def described(self) -> Json:
        """Its rows' first columns. Without noise the SNR is infinite; real gaps have the δ they leave."""
        delta = self.keys["delta"] or 1 - self.facts.missing / int(np.prod(self.facts.shape))
        snr_db = np.inf if self.keys["snr_db"] is None else self.keys["snr_db"]
        named = {key: self.keys[key] for key in ("file", "solver", "measurement")}
        return {**named, "snr_db": snr_db, "delta": delta, "recovery": case_id(self.keys)}
