"""From a signal to a plan for each channel. A plan depends on the data alone, never on the workers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bregflow.signals.chunking.bridges import Bridges
from bregflow.signals.evidence import estimates, long_gaps
from bregflow.signals.evidence.folds import FoldSampler, Mapper
from bregflow.signals.evidence.scores import Score
from bregflow.signals.gaps import Gap
from bregflow.signals.methods.blends import Baseline, Blend
from bregflow.signals.models.base import Model
from bregflow.signals.selection.search import Preferences, select
from bregflow.signals.sources import SignalReader
from bregflow.signals.survey import Survey

# The number of folds, the fraction of their samples that is hidden, and the seed. Hiding makes the task
# harder than the real one, so the estimate hides fewer, in more places. It has samples of its own, or the
# choice would flatter it.
_CHOICE_FOLDS, _ESTIMATE_FOLDS = (6, 0.1, 0), (12, 0.05, 1)
# With fewer known samples, held-out ones cannot tell two methods apart.
_FEWEST_KNOWN = 16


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

    @property
    def method(self) -> str:
        return str(self.blend) if self.known and (self.missing or self.noise) else "none"


def plan_channels(
    reader: SignalReader,
    models: Sequence[Model],
    surveys: Sequence[Survey],
    preferences: Preferences,
    noise: Sequence[float | None],
    mapper: Mapper = map,
) -> list[Plan]:
    """`noise` has each channel's deviation: 0 keeps the known samples, and None asks for an estimate."""
    return [
        _plan(FoldSampler(reader, channel, model, surveys[channel], mapper), preferences, noise[channel])
        for channel, model in enumerate(models)
    ]


def _plan(sampler: FoldSampler, preferences: Preferences, noise: float | None) -> Plan:
    survey, model, gaps = sampler.survey, sampler.model, sampler.survey.gaps
    blend = Blend.of(Baseline(model.baselines[len(sampler.shape)][0]))
    missing, known = int(survey.missing.sum()), int(survey.known.sum())
    longest, bridges = (gaps[0].length, Bridges.of(survey)) if gaps else (0, None)
    plan = Plan(blend, survey.mean, missing, known, longest, voids=bridges)
    if known >= _FEWEST_KNOWN and (missing or noise != 0):
        plan = _with_choice(plan, sampler, preferences, noise)
    if not (gaps and plan.snr_interval):
        return plan if model.why_no_estimate else replace(plan, long_gaps=gaps)
    lengths = {gap: gap.effective_length(sampler.reader.shape[:-1]) for gap in gaps}
    fillable = long_gaps.longest_fillable(sampler, plan.blend, max(lengths.values()))
    flagged = tuple(gap for gap in gaps if lengths[gap] > fillable)
    score, interval = long_gaps.include(flagged, plan.held_out, plan.snr_interval, sampler, plan.blend)
    return replace(plan, held_out=score, snr_interval=interval, fillable=fillable, long_gaps=flagged)


def _with_choice(plan: Plan, sampler: FoldSampler, preferences: Preferences, noise: float | None) -> Plan:
    sampler = replace(sampler, noise=noise or 0.0)
    if not (folds := sampler.folds(*_CHOICE_FOLDS)):
        return plan
    blend = select(folds, preferences, sampler.mapper)
    if noise is None:
        return _with_choice(plan, sampler, preferences, estimates.noise_deviation(folds, blend))

    baseline_may_win, no_estimate = not (preferences or noise), sampler.model.why_no_estimate
    folds = sampler.folds(*_ESTIMATE_FOLDS) if baseline_may_win or not no_estimate else []
    scores = list(sampler.mapper(lambda fold: estimates.score(fold, blend, plan.mean), folds))
    total = sum(scores, Score())
    if scores and total.of_baseline.error <= total.error and baseline_may_win:
        blend = Blend.of(Baseline(total.baseline))
        scores = [replace(one, error=one.plain[total.baseline]) for one in scores]
    plan = replace(plan, blend=blend, noise=noise)
    if no_estimate or not scores:
        return plan
    return replace(plan, held_out=sum(scores, Score()), snr_interval=estimates.snr_interval(scores))
