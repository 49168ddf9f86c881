"""What a recovery tells its user: the method, the error beside interpolation's, and the gaps not to trust."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

from bregflow.arrays import Array
from bregflow.signals.evidence.scores import Score
from bregflow.signals.gaps import LISTED, Gap
from bregflow.signals.methods.blends import Baseline
from bregflow.signals.models.base import Model
from bregflow.signals.selection.planning import Plan

_GAPS_PRINTED = 5
# Less than this is the same result, stitched from other chunks.
_TIE_DB = 0.01
# If a larger fraction of the fills lies beyond the known range, samples went missing because of their value.
_OFTEN_BEYOND = 0.5


def interpolation_wins(measured: Score, held_out: Score) -> bool:
    """Judged on the truth if there is one. An estimate allows no tie, as a long gap can dwarf any lead."""
    if measured.count:
        return measured.of_baseline.snr_db >= measured.snr_db - _TIE_DB
    return bool(held_out.count and held_out.of_baseline.error <= held_out.error)


@dataclass(frozen=True)
class Quality:
    """The error on missing samples, beside that of the best plain interpolation. SNR is about the mean."""

    snr_db: float
    rmse: float
    baseline: str
    baseline_snr_db: float
    baseline_rmse: float
    samples: int

    @classmethod
    def of(cls, score: Score) -> "Quality | None":
        if not score.count:
            return None
        plain, title = score.of_baseline, str(Baseline(score.baseline))
        return cls(score.snr_db, score.rmse, title, plain.snr_db, plain.rmse, score.count)

    def __str__(self) -> str:
        return (
            f"SNR {self.snr_db:.1f} dB, RMS error {self.rmse:.3g}; "
            f"{self.baseline} {self.baseline_snr_db:.1f} dB, {self.baseline_rmse:.3g}"
        )


@dataclass(frozen=True)
class Channel:
    """`estimated` is from held-out samples, and `measured` from those that `keep` dropped."""

    name: str
    samples: int
    missing: int
    method: str
    estimated: Quality | None
    estimated_interval_db: tuple[float, float] | None
    measured: Quality | None
    interpolation_wins: bool
    noise_std: float
    longest_fillable: int
    long_gaps: tuple[Gap, ...]
    beyond_range: int
    damage: str
    why_no_estimate: str | None

    @classmethod
    def of(cls, name: str, model: Model, plan: Plan, on_missing: Score, beyond_range: int) -> "Channel":
        reason = model.why_no_estimate or "too few samples are known to estimate the error"
        return cls(
            name=name,
            samples=plan.known + plan.missing,
            missing=plan.missing,
            method=plan.method,
            estimated=Quality.of(plan.held_out),
            estimated_interval_db=plan.snr_interval,
            measured=Quality.of(on_missing),
            interpolation_wins=interpolation_wins(on_missing, plan.held_out),
            noise_std=plan.noise,
            longest_fillable=plan.fillable,
            long_gaps=plan.long_gaps,
            beyond_range=beyond_range,
            damage=model.damage,
            why_no_estimate=reason if plan.method != "none" and not plan.snr_interval else None,
        )

    def lines(self) -> Iterator[str]:
        yield f"Channel {self.name}: {self.missing:,} of {self.samples:,} samples {self.damage}"
        if self.missing == self.samples:
            yield "  No sample is known, so none was filled."
        if self.method == "none":
            return
        yield f"  Method:    {self.method}"
        if self.noise_std:
            yield f"  Denoised:  for a noise deviation of {self.noise_std:.3g}"
        if self.estimated and self.estimated_interval_db:
            low, high = self.estimated_interval_db
            yield f"  Estimated: {self.estimated} (held out; SNR likely {low:.1f} to {high:.1f} dB)"
        else:
            yield f"  Estimated: {self.why_no_estimate}"
        if self.measured:
            yield f"  Measured:  {self.measured} (on the {self.measured.samples:,} dropped samples)"
        if self.interpolation_wins:
            yield "  Interpolation wins: sparse recovery does no better on this channel."
        if self.long_gaps:
            yield f"  Warning: {self._gaps()}"
        if self.estimated and not self.measured and self.beyond_range > _OFTEN_BEYOND * self.missing > 0:
            yield (
                f"  Warning: {self.beyond_range:,} filled samples lie beyond the range of the known ones, as "
                "after clipping. No held-out sample does, so the estimate may be far too good."
            )

    def _gaps(self) -> str:
        count = len(self.long_gaps)
        places = [
            " × ".join(f"{start}–{stop - 1}" for start, stop in zip(gap.start, gap.stop, strict=True))
            for gap in self.long_gaps[:_GAPS_PRINTED]
        ]
        subject = "1 gap is" if count == 1 else f"{count:,}{' or more' * (count == LISTED)} gaps are"
        fault = f"too long to fill honestly (over {self.longest_fillable} samples)"
        listed = ", ".join(places) + ", …" * (count > _GAPS_PRINTED)
        verdict = fault if self.estimated else "untested"
        return f"{subject} {verdict}, and what stands there is a guess: {listed}"


@dataclass(frozen=True)
class Recovery:
    """What `recover` returns; print it for a report. `x` is the filled signal, unless that went to a file."""

    x: Array | None = field(repr=False)
    channels: tuple[Channel, ...]
    notes: tuple[str, ...] = ()

    def as_json(self) -> dict[str, Any]:
        return {"channels": [asdict(one) for one in self.channels], "notes": list(self.notes)}

    def __str__(self) -> str:
        return "\n".join(line for channel in self.channels for line in channel.lines())
