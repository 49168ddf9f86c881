"""Samples that are missing whatever their value: dropouts, dead pixels, random subsampling."""

from functools import reduce
from typing import ClassVar, Self

import numpy as np
from scipy import fft

from bregflow.arrays import Array
from bregflow.signals.evidence.gap_patterns import hidden_alike, like_gaps
from bregflow.signals.gaps import roughness
from bregflow.signals.methods import interpolation
from bregflow.signals.models.base import Fold, Measurements, Model

# A mask aliases if its spectrum has a line of this height, at this many cycles a sample or more. Dropping
# every third sample gives 0.5. A random mask of few samples can reach the height by chance.
_ALIAS_HEIGHT, _ALIAS_FREQUENCY, _FEWEST_FOR_PATTERN = 0.4, 1 / 8, 128


class MissingSamples(Model):
    baselines: ClassVar[dict[int, tuple[str, ...]]] = {1: ("linear", "cubic"), 2: ("linear",)}
    predictor_orders: ClassVar[tuple[int, ...]] = (24, 64)
    why_no_estimate: ClassVar[str | None] = None
    has_gaps: ClassVar[bool] = True
    simulates_with_gaps = draws_gaps = True
    baseline_title, ratio_title = "interpolation", "of its samples"

    @classmethod
    def configured(cls, block: int, seed: int) -> Self:
        return cls()

    def baseline(self, measured: Measurements, name: str) -> Array:
        interpolate = interpolation.cubic if name == "cubic" else interpolation.linear
        return interpolate(np.where(measured.known, measured.values, 0.0), measured.known)

    def closed_form(self, measured: Measurements) -> Array | None:
        seen = measured.values[measured.known]
        is_constant = seen.size and seen.min() == seen.max()
        return np.full(measured.values.shape, seen[0]) if is_constant else super().closed_form(measured)

    def finish(self, measured: Measurements, estimate: Array) -> Array:
        return estimate if measured.noise else np.where(measured.known, measured.values, estimate)

    def hold_out(self, measured: Measurements, fraction: float, random: np.random.Generator) -> Fold:
        known, companions = measured.known, measured.companions
        # Other channels can fill a gap of any length, so then the longest must count in the choice.
        weights = like_gaps(
            known, fraction, random, roughness(measured.values, known), companions is not None
        )
        if companions is not None:  # by draws of their own, so that the twins are those of the channel alone
            companions = hidden_alike(companions, known, weights > 0, random.spawn(1)[0])
        return Fold.hiding(measured, weights, companions)

    def is_aliased(self, measured: Measurements) -> bool:
        """Whether samples are missing so regularly that a high frequency can pass for a low one."""
        lines = np.abs(fft.fftn(measured.known, [2 * n for n in measured.known.shape]))
        fast = reduce(np.logical_or.outer, [np.abs(fft.fftfreq(n)) >= _ALIAS_FREQUENCY for n in lines.shape])
        enough = measured.known.sum() >= _FEWEST_FOR_PATTERN
        return bool(enough and lines[fast].max() > _ALIAS_HEIGHT * lines.max())

    def damaged(self, measured: Measurements) -> Array:
        return ~measured.known
