"""One task's work: solve the chunks of a span, join them, and score them."""

import time
from dataclasses import dataclass, field, replace

import numpy as np

from bregflow.arrays import Array
from bregflow.signals import estimates, holdout
from bregflow.signals.bases import Basis
from bregflow.signals.chunks import Chunk, Layout, Region, part
from bregflow.signals.measurements import Measurements
from bregflow.signals.planning import Plan
from bregflow.signals.probes import Mapper, Probe
from bregflow.signals.quality import Score
from bregflow.signals.sources import Source

# The share of a chunk's known samples on which it is checked.
_CHECKED_SHARE = 0.05


@dataclass(frozen=True)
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
    chunks: list[ChunkResult]


@dataclass(frozen=True)
class Job:
    """All that a worker needs to recover any span of one signal."""

    source: Source
    basis: Basis
    plans: list[Plan]
    layout: Layout
    truth: Source | None = None
    check: bool = False  # solve each chunk once more with samples held out, to estimate its own error

    def recover(self, start: int, stop: int, mapper: Mapper = map) -> Span:
        """Rows `start` to `stop`. Each sample's value is the same however the signal is split into spans."""
        first, last = self.layout.rows_needed(start, stop)
        measured = self.source.read(first, last)
        values = np.zeros_like(measured)
        truth = self.truth.read(first, last) if self.truth else None
        work = [(chunk, c) for chunk in self.layout.chunks(start, stop) for c in range(len(self.plans))]
        owned = []
        solved = mapper(lambda item: self._solve(measured, first, start, *item), work)
        for (chunk, channel), (estimate, plain, result) in zip(work, solved, strict=True):
            part(values, first, chunk.extent, channel)[...] += self.layout.weights(chunk) * estimate
            if chunk.core[0].start >= start:
                owned.append((result, plain))
        if self.basis.are_samples:
            kept = ~np.isnan(measured) & [not plan.noise for plan in self.plans]
            values[kept] = measured[kept]
        results = [
            result if truth is None else self._scored(result, plain, first, measured, values, truth)
            for result, plain in owned
        ]
        return Span(values[start - first : stop - first], results)

    def _solve(
        self, measured: Array, first: int, start: int, chunk: Chunk, channel: int
    ) -> tuple[Array, dict[str, Array], ChunkResult]:
        """The chunk's estimate; the plain estimates of its core, if they will be scored; and its record."""
        plan, corner = self.plans[channel], tuple(side.start for side in chunk.extent)
        values = np.ascontiguousarray(part(measured, first, chunk.extent, channel))
        core = tuple(
            slice(side.start - at, side.stop - at) for side, at in zip(chunk.core, corner, strict=True)
        )
        whole = Measurements(
            plan.voids.bridged(values, corner) if plan.voids else values, self.basis, plan.noise
        )
        began = time.thread_time()
        if not plan.known:
            estimate = values
        elif whole.known.all() and not plan.noise:
            estimate = self.basis.inverse(whole.values)
        else:
            estimate = plan.blend.fill(whole)
        result = ChunkResult(
            chunk.core, channel, int(np.isnan(values[core]).sum()), time.thread_time() - began
        )
        if chunk.core[0].start < start or not plan.known:
            return estimate, {}, result
        if self.check and result.missing:
            result = replace(result, held_out=_checked(replace(whole, values=values), plan, corner))
        methods = whole.plain_methods if self.truth else ()
        return estimate, {method: whole.plain(method)[core] for method in methods}, result

    def _scored(
        self,
        result: ChunkResult,
        plain: dict[str, Array],
        first: int,
        measured: Array,
        values: Array,
        truth: Array,
    ) -> ChunkResult:
        given, found, true = (
            part(rows, first, result.core, result.channel) for rows in (measured, values, truth)
        )
        mean = self.plans[result.channel].mean

        def over(chosen: Array) -> Score:
            chosen = chosen & ~np.isnan(true + found)
            plain_errors = {method: (estimate - true)[chosen] for method, estimate in plain.items()}
            return Score.of(true[chosen] - mean, (found - true)[chosen], plain_errors)

        on_missing = over(np.isnan(given)) if self.basis.are_samples else Score()
        return replace(result, on_all=over(np.ones(true.shape, bool)), on_missing=on_missing)


def _checked(whole: Measurements, plan: Plan, corner: tuple[int, ...]) -> Score:
    probe = Probe(whole, holdout.like_gaps(whole, _CHECKED_SHARE, np.random.default_rng(corner)))
    return estimates.score(probe, plan.blend, plan.mean) if probe.usable else Score()
