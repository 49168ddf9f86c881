"""From a signal to a plan for each channel. A plan depends on the data alone, never on the workers."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bregflow.arrays import Array
from bregflow.signals.chunking.bridges import Bridges
from bregflow.signals.evidence import estimates, long_gaps, matching
from bregflow.signals.evidence.folds import FoldSampler, Mapper
from bregflow.signals.evidence.scores import Score
from bregflow.signals.gaps import Gap
from bregflow.signals.methods.blends import Baseline, Blend
from bregflow.signals.models.base import Model
from bregflow.signals.selection.caution import Tried, safest
from bregflow.signals.selection.search import Preferences, select
from bregflow.signals.sources import SignalReader
from bregflow.signals.survey import Survey

# The number of folds, the fraction of their samples that is hidden, and the seed. Hiding makes the task
# harder than the real one, so the estimate hides fewer, in more places. It has samples of its own, or the
# choice would flatter it.
_CHOICE_FOLDS, _ESTIMATE_FOLDS = (6, 0.1, 0), (12, 0.05, 1)
# With fewer known samples, held-out ones cannot tell two methods apart.
_FEWEST_KNOWN = 16
# The names of two channels that are one complex series, joined by a line feed.
_COMPLEX_PAIR = re.compile(r"(.*?)(?:re(?:al)?(.*)\n\1im(?:ag(?:inary)?)?\2|i\n\1q)", re.IGNORECASE)


@dataclass(frozen=True)
class Plan:
    """How one channel is filled, and how well that is expected to go. Runs store these fields by name."""

    blend: Blend
    mean: float
    missing: int
    known: int
    longest_gap: int
    noise: float = 0.0
    voids: Bridges | None = None
    held_out: Score = field(default_factory=Score)
    snr_interval: tuple[float, float] | None = None
    fillable: int = 0  # longer gaps are flagged
    long_gaps: tuple[Gap, ...] = ()
    companions: tuple[int, ...] = ()  # the channels that the blend may read
    shortest_core: int = 0  # a regression on those needs chunks as long as the excerpts that tested it
    bounds: tuple[float | None, float | None] = (None, None)
    # Why no held-out sample is like the missing ones: those are the peaks, or lie in a fine regular pattern.
    at_peaks: bool = False
    aliased: bool = False

    @property
    def method(self) -> str:
        return str(self.blend) if self.known and (self.missing or self.noise) else "none"

    @property
    def approach(self) -> str:
        return "none" if self.method == "none" else self.blend.plain

    def within_bounds(self, values: Array) -> Array:
        low, high = self.bounds
        return values.clip(-math.inf if low is None else low, math.inf if high is None else high)


def plan_channels(
    reader: SignalReader,
    models: Sequence[Model],
    surveys: Sequence[Survey],
    preferences: Preferences,
    noise: Sequence[float | None],
    mapper: Mapper = map,
    names: Sequence[str] = (),
) -> list[Plan]:
    """`noise` has each channel's deviation: 0 keeps the known samples, and None asks for an estimate.

    The channels' `names` tell which are the parts of one complex series.
    """
    firsts = [c for c in range(len(names) - 1) if _COMPLEX_PAIR.fullmatch("\n".join(names[c : c + 2]))]
    partners = {c: c + 1 for c in firsts} | {c + 1: c for c in firsts}
    return [
        _plan(FoldSampler(reader, c, model, surveys[c], mapper), preferences, noise[c], partners.get(c))
        for c, model in enumerate(models)
    ]


def _plan(sampler: FoldSampler, preferences: Preferences, noise: float | None, partner: int | None) -> Plan:
    survey, model, gaps = sampler.survey, sampler.model, sampler.survey.gaps
    blend = Blend.of(Baseline(model.baselines[len(sampler.shape)][0]))
    missing, known = int(survey.missing.sum()), int(survey.known.sum())
    longest, bridges = (gaps[0].length, Bridges.of(survey)) if gaps else (0, None)
    # Until they are tested, all gaps are flagged.
    plan = Plan(blend, survey.mean, missing, known, longest, voids=bridges, long_gaps=gaps * model.has_gaps)
    if known < _FEWEST_KNOWN or not (missing or noise != 0):
        return plan
    if model.has_gaps and noise == 0 and not preferences:
        sampler = sampler.with_companions(partner)
    sampler = replace(sampler, noise=noise or 0.0)
    if not (folds := sampler.folds(*_CHOICE_FOLDS)):
        return plan
    choices = select(folds, preferences, sampler.mapper, partner is not None)
    if noise is None:
        return _plan(sampler, preferences, estimates.noise_deviation(folds, choices[-1]), partner)
    plan = replace(plan, blend=choices[-1], noise=noise, companions=sampler.companions)
    if len(choices) > 1:
        plan = replace(plan, shortest_core=min(sampler.shape))
    if bridges and sampler.companions:
        plan = replace(plan, voids=bridges.following([fold.whole for fold in folds]))
    if model.has_gaps:
        at_peaks = estimates.are_peaks([folds[0].whole, *(f.whole for f in folds[1:] if sampler.is_partial)])
        aliased = all(model.is_aliased(fold.whole) for fold in folds)
        plan = replace(
            plan, at_peaks=at_peaks, aliased=aliased, bounds=plan.bounds if at_peaks else survey.bounds
        )
    baseline_may_win = not (preferences or noise or model.has_peaks)
    return _with_estimate(plan, choices, sampler, baseline_may_win)


def _with_estimate(plan: Plan, choices: list[Blend], sampler: FoldSampler, baseline_may_win: bool) -> Plan:
    survey, no_estimate = sampler.survey, sampler.model.why_no_estimate
    if (no_estimate and not baseline_may_win) or not (folds := sampler.folds(*_ESTIMATE_FOLDS)):
        return plan

    def tried(blend: Blend) -> Tried:
        fills = sampler.mapper(lambda fold: plan.within_bounds(blend.fill(fold.training)), folds)
        return Tried(blend, list(fills))

    tested = max(plan.missing - sum(gap.size for gap in sampler.untested), 0) or plan.known
    best = safest(list(map(tried, choices)), folds, tested) if baseline_may_win else tried(plan.blend)
    plan = replace(plan, blend=best.blend)
    if no_estimate:
        return plan
    twins, score, interval = matching.estimate(folds, best.fills, survey, tested)
    score, interval = long_gaps.include(sampler.untested, score, interval, sampler)
    fillable = long_gaps.longest_fillable(twins, sampler) if survey.gaps else 0
    shape, untested = sampler.reader.shape[:-1], set(sampler.untested)
    flagged = tuple(gap for gap in survey.gaps if gap in untested or gap.effective_length(shape) > fillable)
    return replace(plan, held_out=score, snr_interval=interval, fillable=fillable, long_gaps=flagged)
