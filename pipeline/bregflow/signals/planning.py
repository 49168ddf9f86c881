"""From a signal to a plan for each channel. A plan depends on the data alone, never on the workers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bregflow.signals import estimates, long_gaps
from bregflow.signals.bases import Basis
from bregflow.signals.gaps import Gap
from bregflow.signals.probes import Mapper, Prober
from bregflow.signals.quality import Score
from bregflow.signals.recipes import Blend, Plain
from bregflow.signals.selection import Preferences, select
from bregflow.signals.sources import Source
from bregflow.signals.survey import Survey
from bregflow.signals.voids import Voids

# Probes and the share of their samples that is hidden. Hiding makes the task harder than the real one, so the
# estimate hides fewer, in more places. It has samples of its own, or the choice would flatter it.
_CHOICE_PROBES, _CHOICE_SHARE = 6, 0.1
_ESTIMATE_PROBES, _ESTIMATE_SHARE = 12, 0.05
_CHOICE_SEED, _ESTIMATE_SEED, _GAP_SEED = range(3)
# With fewer known samples, held-out ones cannot tell two methods apart.
_FEWEST_KNOWN = 16


@dataclass(frozen=True)
class Plan:
    """How one channel is filled, and how well that is expected to go."""

    blend: Blend
    mean: float
    missing: int
    known: int
    longest_gap: int
    noise: float = 0.0
    voids: Voids | None = None
    held_out: Score = field(default_factory=Score)
    snr_interval: tuple[float, float] | None = None
    fillable: int = 0  # longer gaps are flagged
    long_gaps: tuple[Gap, ...] = ()


def plan_channels(
    source: Source,
    surveys: Sequence[Survey],
    basis: Basis,
    preferences: Preferences,
    noise: Sequence[float | None],
    mapper: Mapper = map,
) -> list[Plan]:
    """`noise` has each channel's deviation: 0 keeps the known samples, and None asks for an estimate."""
    return [
        _plan(Prober(source, basis, channel, survey), preferences, deviation, mapper)
        for channel, (survey, deviation) in enumerate(zip(surveys, noise, strict=True))
    ]


def _plan(prober: Prober, preferences: Preferences, noise: float | None, mapper: Mapper) -> Plan:
    survey, are_samples = prober.survey, prober.basis.are_samples
    plan = Plan(
        Blend.of(Plain("linear" if are_samples else "zero-filled")),
        mean=survey.mean if are_samples else 0.0,
        missing=int(survey.missing.sum()),
        known=int(survey.known.sum()),
        longest_gap=survey.gaps[0].length if survey.gaps and are_samples else 0,
        voids=Voids.of(survey) if are_samples else None,
    )
    if plan.known >= _FEWEST_KNOWN and (plan.missing or noise != 0):
        plan = _with_choice(plan, prober, preferences, noise, mapper)
    if not plan.longest_gap:
        return plan
    lengths = {gap: gap.difficulty(prober.source.shape[:-1]) for gap in survey.gaps}
    fillable = 0
    if plan.held_out.count:
        fillable = estimates.longest_fillable(prober, plan.blend, max(lengths.values()), _GAP_SEED, mapper)
    flagged = tuple(gap for gap in lengths if lengths[gap] > fillable)
    if plan.snr_interval:
        estimate = long_gaps.Estimate(plan.held_out, plan.snr_interval)
        estimate = long_gaps.counting(flagged, estimate, prober, plan.blend, _GAP_SEED, mapper)
        plan = replace(plan, held_out=estimate.score, snr_interval=estimate.interval)
    return replace(plan, fillable=fillable, long_gaps=flagged)


def _with_choice(
    plan: Plan, prober: Prober, preferences: Preferences, noise: float | None, mapper: Mapper
) -> Plan:
    prober = replace(prober, noise=noise or 0.0)
    probes = prober.probes(_CHOICE_PROBES, _CHOICE_SHARE, _CHOICE_SEED)
    if not probes:
        return plan
    blend = select(probes, preferences, mapper)
    if noise is None:
        return _with_choice(plan, prober, preferences, estimates.noise_deviation(probes, blend), mapper)

    probes = prober.probes(_ESTIMATE_PROBES, _ESTIMATE_SHARE, _ESTIMATE_SEED) or probes
    scores = list(mapper(lambda probe: estimates.score(probe, blend, plan.mean), probes))
    total = sum(scores, Score())
    if total.of_baseline.error <= total.error and not (preferences or noise):
        blend = Blend.of(Plain(total.baseline))
        scores = [replace(one, error=one.plain[total.baseline]) for one in scores]
    held_out = sum(scores, Score())
    return replace(
        plan, blend=blend, noise=noise, held_out=held_out, snr_interval=estimates.snr_interval(scores)
    )
