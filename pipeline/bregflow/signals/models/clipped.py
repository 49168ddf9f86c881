"""Hard clipping: a sample at its channel's level is known only to lie at or beyond that level.

Projecting onto those bounds gives consistent declipping, as in Záviška, Rajmic, Ozerov and Rencker, "A survey
and an extensive evaluation of popular audio declipping methods" (2021).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bregflow.arrays import Array
from bregflow.signals.models.base import Fold, Measurements, Model
from bregflow.signals.models.levels import find_levels, slices
from bregflow.signals.models.missing import MissingSamples
from bregflow.signals.sources import Derived, SignalReader

# A fold hides this many times the fraction asked for: slight further clipping tells little about peaks.
_DEEPER = 2.5
# A simulation takes its levels from this many slices, spread over the signal.
_SLICES_FOR_QUANTILES = 16


@dataclass(frozen=True)
class Clipped(MissingSamples):
    """Samples may be missing as well."""

    low: float = -math.inf
    high: float = math.inf

    weights, rounds = ("social",), 15  # ℓ1 would pull the peaks down to the level
    predictor_orders = ()  # the predictor knows no bounds
    has_gaps, has_peaks = False, True
    why_no_estimate = "the error cannot be known, since every known sample is smaller than those lost"
    ratio_title = "of its samples unclipped"

    @property
    def damage(self) -> str:
        levels = " and ".join(f"{level:.6g}" for level in (self.low, self.high) if math.isfinite(level))
        return f"clipped at {levels}"

    def calibrated(self, reader: SignalReader) -> list[Model]:
        models = [
            Clipped(low=low.value if low else -math.inf, high=high.value if high else math.inf)
            for low, high in find_levels(reader)
        ]
        return [MissingSamples() if model == Clipped() else model for model in models]

    def simulate(self, truth: SignalReader, ratio: float, seed: int, noise: Sequence[float]) -> SignalReader:
        """Each channel loses as many samples at the top as at the bottom."""
        noisy = super().simulate(truth, 1.0, seed, noise)
        if ratio == 1:
            return noisy
        sample = np.concatenate(list(slices(noisy, truth.shape[0] // _SLICES_FOR_QUANTILES)))
        low, high = np.nanquantile(sample, [(1 - ratio) / 2, (1 + ratio) / 2], axis=0)
        return Derived(truth.shape, lambda *rows: noisy.read(*rows).clip(low, high))

    def known(self, values: Array) -> Array:
        return np.asarray((values > self.low) & (values < self.high))

    def _bounds(self, values: Array) -> tuple[Array, Array]:
        lower = np.where(values >= self.high, self.high, -np.inf)
        return lower, np.where(values <= self.low, self.low, np.inf)

    def baseline(self, measured: Measurements, name: str) -> Array:
        """A straight line across a clipped run gives the clipped signal, and a spline rounds its peaks."""
        return super().baseline(measured, name).clip(*self._bounds(measured.values))

    def closed_form(self, measured: Measurements) -> Array | None:
        exact = super().closed_form(measured) if measured.known.any() else self.baseline(measured, "linear")
        return None if exact is None else exact.clip(*self._bounds(measured.values))

    def projection(self, measured: Measurements, scale: float) -> Callable[[Array], None]:
        onto_known = super().projection(measured, scale)
        lower, upper = ((np.array(self._bounds(measured.values)) - measured.trend) / scale).astype(np.float32)

        def project(x: Array) -> None:
            onto_known(x)
            np.minimum(np.maximum(x, lower, out=x), upper, out=x)

        return project

    def finish(self, measured: Measurements, estimate: Array) -> Array:
        return super().finish(measured, estimate).clip(*self._bounds(measured.values))

    def hold_out(self, measured: Measurements, fraction: float, random: np.random.Generator) -> Fold:
        """Clip further, on the sides that are clipped."""
        sides, seen = np.isfinite([self.low, self.high]), measured.values[measured.known]
        if not seen.size:
            return super().hold_out(measured, fraction, random)
        tail = _DEEPER * fraction / sides.sum()
        low, high = np.where(sides, np.quantile(seen, [tail, 1 - tail]), [self.low, self.high]).tolist()
        harder = replace(self, low=low, high=high)
        training = Measurements(measured.values.clip(low, high), harder, measured.noise)
        return _ClippedFold(measured, training, 1.0 * (measured.known & ~training.known))

    def is_aliased(self, measured: Measurements) -> bool:
        """A tone is clipped in a regular pattern, but the bounds tell it from its aliases."""
        return False


class _ClippedFold(Fold):
    def errors(self, estimate: Array) -> Array:
        """With the amounts by which the estimate falls short of the real levels.

        Most held-out samples lie on the flanks of peaks. Alone, they favour methods that miss the tops.
        """
        shortfall = estimate - self.whole.model.finish(self.whole, estimate)
        return np.concatenate([super().errors(estimate), shortfall[~self.whole.known]])
