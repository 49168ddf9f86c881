"""One task's work: solve the chunks of a span, join them, and score them."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bregflow.arrays import Array
from bregflow.signals.chunking.tiling import Chunk, Region, Tiling, part
from bregflow.signals.evidence import estimates
from bregflow.signals.evidence.folds import Mapper
from bregflow.signals.evidence.scores import Score
from bregflow.signals.models.base import Measurements, Model
from bregflow.signals.selection.planning import Plan
from bregflow.signals.sources import SignalReader

# The fraction of a chunk's known samples on which it is checked.
_CHECKED_FRACTION = 0.05


@dataclass
class ChunkResult:
    """Of one channel, over the chunk's core."""

    core: Region
    channel: int
    missing: int
    seconds: float
    held_out: Score = field(default_factory=Score)
    on_all: Score = field(default_factory=Score)  # against the truth, where there is one
    on_missing: Score = field(default_factory=Score)


@dataclass(frozen=True)
class Span:
    values: Array
    known: Array
    chunks: list[ChunkResult]


@dataclass(frozen=True)
class SpanSolver:
    """All that a worker needs to recover any span of one signal."""

    source: SignalReader
    models: Sequence[Model]
    plans: list[Plan]
    layout: Tiling
    truth: SignalReader | None = None
    check: bool = False  # solve each chunk once more with samples held out, to estimate its own error

    def recover(self, start: int, stop: int, mapper: Mapper = map) -> Span:
        """Rows `start` to `stop`. Each sample's value is the same however the signal is split into spans."""
        first, last = self.layout.rows_needed(start, stop)
        given = self.source.read(first, last)
        values, known, damaged = np.zeros_like(given), *np.zeros((2, *given.shape), bool)
        work = [(chunk, c) for chunk in self.layout.chunks(start, stop) for c in range(len(self.plans))]
        solved, owned = mapper(lambda item: self._solve(given, first, start, *item), work), []
        for (chunk, c), (estimate, record) in zip(work, solved, strict=True):
            part(values, first, chunk.extent, c)[...] += self.layout.weights(chunk) * estimate
            owned += [record] if record else []
        for c, (model, plan) in enumerate(zip(self.models, self.plans, strict=True)):
            measured = Measurements(given[..., c], model, plan.noise)
            values[..., c] = model.finish(measured, plan.within_bounds(values[..., c]))
            known[..., c], damaged[..., c] = measured.known, model.damaged(measured)
        truth = self.truth.read(first, last) if self.truth else given
        for result, baselines in owned if self.truth else ():
            place, mean = (first, result.core, result.channel), self.plans[result.channel].mean
            found, true, lost = (part(rows, *place) for rows in (values, truth, damaged))
            result.on_all = _score(found, true, baselines, mean)
            result.on_missing = _score(found, np.where(lost, true, np.nan), baselines, mean)
        rows = slice(start - first, stop - first)
        return Span(values[rows], known[rows], [result for result, _ in owned])

    def _solve(
        self, given: Array, first: int, start: int, chunk: Chunk, channel: int
    ) -> tuple[Array, tuple[ChunkResult, dict[str, Array]] | None]:
        """The chunk's estimate and, unless it belongs to the span before, its record and its baselines."""
        model, plan, corner = self.models[channel], self.plans[channel], [side.start for side in chunk.extent]
        values = np.ascontiguousarray(part(given, first, chunk.extent, channel))
        core = tuple(slice(cut.start - corner[i], cut.stop - corner[i]) for i, cut in enumerate(chunk.core))
        others = [part(given, first, chunk.extent, other) for other in plan.companions]
        whole = Measurements(values, model, plan.noise, np.stack(others, axis=-1) if others else None)
        bridged = (
            replace(whole, values=plan.voids.applied(values, corner, whole.companions))
            if plan.voids
            else whole
        )
        began = time.thread_time()
        estimate = plan.blend.fill(bridged) if plan.known else values
        if chunk.core[0].start < start:
            return estimate, None
        result = ChunkResult(chunk.core, channel, int(np.sum(~whole.known[core])), time.thread_time() - began)
        if self.check and plan.known and result.missing and not model.why_no_estimate:
            fold = model.hold_out(whole, _CHECKED_FRACTION, np.random.default_rng(corner))
            if fold.usable:
                result.held_out = estimates.score(fold, plan.blend.fill(fold.training), plan.mean)
        names = bridged.baselines if self.truth and plan.known else ()
        return estimate, (result, {name: bridged.baseline(name)[core] for name in names})


def _score(found: Array, true: Array, baselines: dict[str, Array], mean: float) -> Score:
    at = ~np.isnan(true + found)
    return Score.of(true[at] - mean, (found - true)[at], {k: (x - true)[at] for k, x in baselines.items()})
