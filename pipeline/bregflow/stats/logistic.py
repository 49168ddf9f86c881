"""Where a falling success curve crosses given levels, from a logistic fit.

The estimate is Firth's, which is finite when successes and failures separate perfectly. The interval comes
from the plain profile likelihood: under separation it spans the whole gap between the last success and the
first failure, whereas a penalised one would claim to know where in the gap the curve falls.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import expit, logit

from bregflow.arrays import Array
from bregflow.stats.intervals import Z_95

# The probabilities of success whose ρ is reported.
LEVELS = (0.5, 0.1, 0.9)
# The change in the log-odds from 10% to 90%.
LOGITS_IN_A_WIDTH = 2 * float(np.log(9))
# On ρ in [0, 1], these slopes range from a flat line to a step.
_LOG_SLOPES = (-7.0, 18.0)
# Newton's method needs about ten steps, or one for each factor of e in the likelihood under separation.
_NEWTON_STEPS = 100
_NEGLIGIBLE_GAIN = 1e-10
# With few trials on the slope, the χ² cut-off covers only 85 to 94%. Raising it by the factor
# 1 + this/Σ trials·p(1 − p), in the manner of Bartlett's correction, gave 93 to 95% in simulation.
_SMALL_SAMPLE_TERM = 0.5
# A search that stops once its interval is narrow tends to stop when chance has made the curve look steep, and
# then covers about 90%. This term in place of the other, adding at most this share, restores the coverage.
_SEQUENTIAL = (7.0, 0.3)


class Crossing(NamedTuple):
    """A place or a distance along ρ, with its 95% interval."""

    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan


UNKNOWN = Crossing()


@dataclass(frozen=True)
class Transition:
    """The crossings by probability of success, and the distance in ρ from 90% to 10%.

    They are NaN when `note` says why there are none.
    """

    crossings: dict[float, Crossing]
    note: str = ""
    width: Crossing = UNKNOWN


@dataclass(frozen=True)
class _Counts:
    rho: Array
    successes: Array
    trials: Array

    def likelihood(self, log_odds: Array) -> float:
        failures = self.trials - self.successes
        return -float(self.successes @ np.logaddexp(0, -log_odds) + failures @ np.logaddexp(0, log_odds))

    def fit(self, firth: bool) -> tuple[float, float]:
        """Intercept and slope of the log-odds, by Newton's method with step halving."""
        design = np.column_stack([np.ones_like(self.rho), self.rho])

        def weights(line: Array) -> Array:
            return np.asarray(self.trials * expit(design @ line) * expit(-design @ line))

        def objective(line: Array) -> float:
            penalty = np.linalg.slogdet(design.T * weights(line) @ design)[1] / 2 if firth else 0.0
            return self.likelihood(design @ line) + float(penalty)

        line = np.zeros(2)
        for _ in range(_NEWTON_STEPS):
            p, weight, before = expit(design @ line), weights(line), objective(line)
            covariance = np.linalg.pinv(design.T * weight @ design, hermitian=True)
            leverage = weight * np.sum(design @ covariance * design, axis=1) if firth else 0.0
            step = covariance @ design.T @ (self.successes - self.trials * p + leverage * (0.5 - p))
            while not (gain := objective(line + step) - before) > -_NEGLIGIBLE_GAIN:
                step = step / 2
            line = line + step
            if gain < _NEGLIGIBLE_GAIN:
                break
        return float(line[0]), float(line[1])

    def profile(self, place: float, level: float) -> float:
        """The best log-likelihood of a falling curve whose log-odds at `place` are `level`."""
        distance = place - self.rho

        def score(log_slope: float) -> float:
            return float(
                distance @ (self.successes - self.trials * expit(level + np.exp(log_slope) * distance))
            )

        flat, steep = _LOG_SLOPES
        best = (
            flat
            if score(flat) <= 0
            else steep
            if score(steep) >= 0
            else brentq(score, flat, steep, xtol=1e-5)
        )
        return self.likelihood(level + np.exp(best) * distance)

    def interval(self, inside: float, level: float, cutoff: float) -> tuple[float, float]:
        """The places in [0, 1] whose profile likelihood is above `cutoff`; `inside` is the likeliest."""

        def margin(place: float) -> float:
            return self.profile(place, level) - cutoff

        if margin(inside) <= 0:
            return 0.0, 1.0
        lower, upper = (
            end if margin(end) >= 0 else brentq(margin, inside, end, xtol=1e-7) for end in (0.0, 1.0)
        )
        return lower, upper


def _width(counts: _Counts, line: tuple[float, float]) -> Crossing:
    """From the slope, with Wald's interval for its logarithm. Under separation it is only bounded above."""
    p = expit(line[0] + line[1] * counts.rho)
    weight = counts.trials * p * (1 - p)
    information = weight @ (counts.rho - weight @ counts.rho / weight.sum()) ** 2
    width = min(LOGITS_IN_A_WIDTH / -line[1], 1.0)
    factor = np.exp(min(Z_95 / (-line[1] * np.sqrt(information)), _LOG_SLOPES[1]))
    separated = counts.rho[counts.successes > 0].max() <= counts.rho[counts.successes < counts.trials].min()
    return Crossing(width, 0.0 if separated else width / factor, min(width * factor, 1.0))


def _why_no_crossing(counts: _Counts) -> str:
    ends = np.array([counts.rho.min(), counts.rho.max()])
    if 0 < counts.successes.sum() < counts.trials.sum():
        if ends[0] == ends[1]:
            return "one value of rho is too few for a fit"
        intercept, slope = counts.fit(firth=True)
        first, last = intercept + slope * ends
    else:
        first = last = 1.0 if counts.successes.any() else -1.0
    if min(first, last) > 0:
        return f"never crosses: success stays above 50% up to rho = {ends[1]:.3g}"
    if max(first, last) < 0:
        return f"never crosses: success is below 50% from rho = {ends[0]:.3g}"
    return "" if first - last > _NEGLIGIBLE_GAIN else "never crosses: success does not fall as rho grows"


def fit_transition(
    rho: ArrayLike,
    successes: ArrayLike,
    trials: ArrayLike,
    levels: tuple[float, ...] = LEVELS,
    sequential: bool = False,
) -> Transition:
    """Fit independent counts at each ρ in [0, 1], and find where success has each probability in `levels`.

    `sequential` says that the trials were chosen, and stopped, in view of earlier fits.
    """
    used = np.asarray(trials) > 0
    counts = _Counts(*(np.asarray(column, dtype=float)[used] for column in (rho, successes, trials)))
    if note := _why_no_crossing(counts) if used.any() else "no trials yet":
        return Transition(dict.fromkeys(levels, Crossing()), note)
    firth, plain = counts.fit(firth=True), counts.fit(firth=False)
    peak = counts.likelihood(plain[0] + plain[1] * counts.rho)
    p = expit(firth[0] + firth[1] * counts.rho)
    term, most = _SEQUENTIAL if sequential else (_SMALL_SAMPLE_TERM, 1.0)
    cutoff = peak - Z_95**2 / 2 * (1 + term / max(float(counts.trials @ (p * (1 - p))), term / most))
    crossings = {}
    for probability in levels:
        level = float(logit(probability))
        estimate, likeliest = (
            float(np.clip((level - intercept) / min(slope, -_NEGLIGIBLE_GAIN), 0, 1))
            for intercept, slope in (firth, plain)
        )
        lower, upper = counts.interval(likeliest, level, cutoff)
        crossings[probability] = Crossing(estimate, min(lower, estimate), max(upper, estimate))
    return Transition(crossings, width=_width(counts, firth))


def fit_with_undecided(
    rho: ArrayLike,
    successes: ArrayLike,
    undecided: ArrayLike,
    trials: ArrayLike,
    sequential: bool = False,
    levels: tuple[float, ...] = LEVELS,
) -> Transition:
    """The fit with undecided trials as failures, whose intervals reach those with them as successes."""
    fit = fit_transition(rho, successes, trials, levels, sequential)
    if fit.note or not np.any(undecided):
        return fit
    hopeful = fit_transition(rho, np.add(successes, undecided), trials, levels, sequential)

    def spanning(low: Crossing, high: Crossing) -> Crossing:
        upper = 1.0 if hopeful.note else max(low.upper, high.upper)
        return Crossing(low.estimate, float(np.fmin(low.lower, high.lower)), upper)

    crossings = {level: spanning(fit.crossings[level], hopeful.crossings[level]) for level in levels}
    return Transition(crossings, width=spanning(fit.width, hopeful.width))
