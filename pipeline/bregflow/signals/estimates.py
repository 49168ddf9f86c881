"""What held-out samples say of a blend: its error, the longest gap it can fill, and the noise."""

from bisect import bisect_left

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from bregflow.arrays import Array
from bregflow.signals.measurements import Measurements
from bregflow.signals.probes import Mapper, Probe, Prober
from bregflow.signals.quality import Score, decibels
from bregflow.signals.recipes import Blend

# No gap this short is flagged: if even these fail, the estimated error says so for the whole signal.
_ALWAYS_SHORT = 2
# A gap is filled honestly if the fill explains at least this share of the variance around it.
_EXPLAINED = 0.5
# An error this small beside the whole channel's deviation passes too, as in silence there is no variance.
_HARMLESS = 1e-3
# "Around" a gap is four times its length, and at least this many samples, by number of axes.
_SURROUNDINGS = {1: 256, 2: 48}
_GAP_PROBES, _GAP_SHARE = 4, 0.1
_RESAMPLES = 400
# Differences of this order cancel all but the highest frequencies of a signal.
_DIFFERENCE_ORDER = 4


def score(probe: Probe, blend: Blend, mean: float) -> Score:
    plain = {method: probe.errors(probe.rest.plain(method)) for method in probe.rest.plain_methods}
    centred = probe.errors(np.full(probe.held.shape, mean))
    return Score.of(centred, probe.errors(blend.fill(probe.rest)), plain)


def snr_interval(scores: list[Score]) -> tuple[float, float]:
    """A 95% bootstrap interval, with the probe as the unit, within the SNRs of the worst and the best."""
    sums = np.array([(one.signal, one.error) for one in scores])
    draws = np.random.default_rng(0).choice(sums, (_RESAMPLES, len(sums))).sum(axis=1)
    middle = decibels(*sums.sum(axis=0))
    spread = stats.t.ppf(0.975, max(len(sums) - 1, 1)) * np.std([decibels(*draw) for draw in draws])
    # One bad probe among exact ones spreads the draws over a hundred decibels, on both sides.
    each = [one.snr_db for one in scores]
    return float(max(middle - spread, min(each))), float(min(middle + spread, max(each)))


def gap_probes(prober: Prober, length: int, seed: int) -> list[Probe]:
    return prober.probes(_GAP_PROBES, _GAP_SHARE, seed, length)


def longest_fillable(prober: Prober, blend: Blend, wanted: int, seed: int, mapper: Mapper = map) -> int:
    """The length up to which gaps come back, found by hiding such gaps. None above `wanted` is tried."""
    longest = min(wanted, prober.longest_gap)

    def fails(length: int) -> bool:
        probes = gap_probes(prober, length, seed)
        sums = np.array([*mapper(lambda probe: _error_and_variance(probe, blend, length), probes)])
        harmless = sum(probe.held.sum() for probe in probes) * (_HARMLESS * prober.survey.deviation) ** 2
        return not probes or bool(sums[:, 0].sum() > (1 - _EXPLAINED) * sums[:, 1].sum() + harmless)

    if longest <= _ALWAYS_SHORT or not fails(longest):
        return max(longest, _ALWAYS_SHORT)
    shorter = [2**power for power in range(_ALWAYS_SHORT.bit_length(), (longest - 1).bit_length())]
    return [_ALWAYS_SHORT, *shorter][bisect_left(shorter, True, key=fails)]


def _error_and_variance(probe: Probe, blend: Blend, length: int) -> tuple[float, float]:
    known = probe.whole.known
    side = max(4 * length, _SURROUNDINGS[known.ndim])
    cells = np.indices(known.shape) // side
    cell = np.asarray(np.ravel_multi_index(tuple(cells), cells.reshape(known.ndim, -1).max(axis=1) + 1))
    means = np.bincount(cell[known], probe.whole.values[known]) / np.maximum(np.bincount(cell[known]), 1)
    variation = probe.whole.values[probe.held] - means[cell[probe.held]]
    return float(np.sum(probe.errors(blend.fill(probe.rest)) ** 2)), float(np.sum(variation**2))


def noise_deviation(probes: list[Probe], blend: Blend) -> float:
    """The lesser of two bounds on white noise: what prediction leaves, and what high-order differences do."""
    unpredicted = np.concatenate(
        [(blend.fill(probe.rest) - probe.whole.values)[probe.held] for probe in probes]
    )
    rough = np.concatenate([_differences(probe.whole) for probe in probes])
    return min(float(np.median(np.abs(v)) / stats.norm.ppf(0.75)) for v in (unpredicted, rough) if v.size)


def _differences(measured: Measurements) -> Array:
    """Divided differences of consecutive known samples, scaled so that white noise keeps its deviation."""
    places, values = np.flatnonzero(measured.known), measured.values[measured.known]
    if len(places) <= _DIFFERENCE_ORDER:
        return np.empty(0)
    places, values = (sliding_window_view(v, _DIFFERENCE_ORDER + 1) for v in (places, values))
    taps = 1 / np.prod(places[:, :, None] - places[:, None, :] + np.eye(_DIFFERENCE_ORDER + 1), axis=2)
    return np.asarray(np.sum(taps * values, axis=1) / np.linalg.norm(taps, axis=1))
