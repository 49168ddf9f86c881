"""What a recovery tells its user: the method, the error beside interpolation's, and the gaps not to trust."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

from bregflow import notebook
from bregflow.arrays import Array
from bregflow.signals.evidence.scores import Score, decibels
from bregflow.signals.gaps import LISTED, Gap
from bregflow.signals.methods.blends import Baseline
from bregflow.signals.models.base import Model
from bregflow.signals.selection.planning import Plan

_GAPS_PRINTED = 5
# Less than this is the same result, stitched from other chunks.
_TIE_DB, _ROUNDING = 0.01, 1e-12
# If a larger fraction of the fills lies beyond the known range, samples went missing because of their value.
_OFTEN_BEYOND = 0.5
# A range that reaches this far below the estimate gets a warning, unless all of it is finer than 16 bits.
_UNSURE_DB, _EXACT_DB = 5.0, 96.0


def interpolation_wins(measured: Score, held_out: Score) -> bool:
    """Judged on the truth if there is one. An estimate allows no tie, as a long gap can dwarf any lead."""
    if measured.count:
        return measured.of_baseline.snr_db >= measured.snr_db - _TIE_DB
    return bool(held_out.count and held_out.of_baseline.error <= held_out.error * (1 + _ROUNDING))


@dataclass(frozen=True)
class Quality:
    """The error on missing samples, beside that of the best plain interpolation. SNR is about the mean."""

    snr_db: float
    rmse: float
    baseline: str
    baseline_snr_db: float
    baseline_rmse: float
    samples: int
    psnr_db: float | None = None  # for an image
    baseline_psnr_db: float | None = None

    @classmethod
    def of(cls, score: Score, peak: float | None) -> "Quality | None":
        if not score.count:
            return None
        plain, title = score.of_baseline, str(Baseline(score.baseline))
        psnrs = [decibels(peak**2, one.rmse**2) if peak else None for one in (score, plain)]
        return cls(score.snr_db, score.rmse, title, plain.snr_db, plain.rmse, score.count, *psnrs)

    def __str__(self) -> str:
        ours, plain = f"SNR {self.snr_db:.1f} dB", f"{self.baseline_snr_db:.1f} dB"
        if self.psnr_db is not None:
            ours, plain = f"PSNR {self.psnr_db:.1f} dB, {ours}", f"PSNR {self.baseline_psnr_db:.1f} dB"
        return f"{ours}, RMS error {self.rmse:.3g}; {self.baseline} {plain}, {self.baseline_rmse:.3g}"


@dataclass(frozen=True)
class Channel:
    """One of a recovery's `channels`, and an entry of its JSON report.

    Attributes:
        approach: The chosen blend in plain words; `method` has it in full.
        damage: "missing", or the clipping levels. `missing` counts those of the `samples`.
        estimated: From held-out samples: `snr_db`, `rmse` and an image's `psnr_db`, with `baseline_snr_db`
            and `baseline_rmse` for the better of linear and cubic interpolation. Or see `why_no_estimate`.
        estimated_interval_db: The range in which the true SNR is likely to lie.
        measured: The same on the samples that `keep` dropped, before rounding to the file's depth.
        interpolation_wins: Whether interpolation was at least as good.
        long_gaps: The `start`, `stop` and `length` of up to 1,000 gaps beyond `longest_fillable`.
        beyond_range: How many fills lie outside the range of the known samples.
        noise_std: The level that was removed, or 0.
        warnings: Which gaps are guesses, and why the estimate may be too good.
    """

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
    approach: str  # the method, in plain words
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        name: str,
        model: Model,
        plan: Plan,
        on_missing: Score,
        beyond_range: int,
        peak: float | None,
        place: Callable[[Gap], str],
    ) -> "Channel":
        """`peak` is that of an image's PSNR, and `place` says where a gap is."""
        reason = model.why_no_estimate or "too few samples are known to estimate the error"
        is_filled, doubted = plan.method != "none", () if on_missing.count else doubts(plan, beyond_range)
        return cls(
            name=name,
            samples=plan.known + plan.missing,
            missing=plan.missing,
            method=plan.method,
            estimated=Quality.of(plan.held_out, peak),
            estimated_interval_db=plan.snr_interval,
            measured=Quality.of(on_missing, peak),
            interpolation_wins=interpolation_wins(on_missing, plan.held_out),
            noise_std=plan.noise,
            longest_fillable=plan.fillable,
            long_gaps=plan.long_gaps,
            beyond_range=beyond_range,
            damage=model.damage,
            why_no_estimate=reason if is_filled and not plan.snr_interval else None,
            approach=plan.approach,
            warnings=(*_guesses(plan, place), *doubted) if is_filled else (),
        )

    def lines(self) -> Iterator[str]:
        yield f"Channel {self.name}: {self.missing:,} of {self.samples:,} samples {self.damage}"
        if self.missing == self.samples:
            yield "  No sample is known, so none was filled."
        if self.method == "none":
            return
        yield f"  Method:    {self.approach}"
        if self.noise_std:
            yield f"  Denoised:  for a noise deviation of {self.noise_std:.3g}"
        if self.estimated and self.estimated_interval_db:
            low, high = self.estimated_interval_db
            yield f"  Estimated: {self.estimated} (SNR likely {low:.1f} to {high:.1f} dB)"
        else:
            yield f"  Estimated: {self.why_no_estimate}"
        if self.measured:
            yield f"  Measured:  {self.measured} (on the {self.measured.samples:,} dropped samples)"
        if self.interpolation_wins:
            yield "  Interpolation wins: nothing that was tried is safely better on this channel."
        yield from (f"  Warning: {warning}" for warning in self.warnings)


def _guesses(plan: Plan, place: Callable[[Gap], str]) -> Iterator[str]:
    if count := len(plan.long_gaps):
        subject = "1 gap is" if count == 1 else f"{count:,}{' or more' * (count == LISTED)} gaps are"
        verdict = "too long to fill honestly" if plan.snr_interval else "untested"
        listed = "; ".join(map(place, plan.long_gaps[:_GAPS_PRINTED])) + "; …" * (count > _GAPS_PRINTED)
        yield f"{subject} {verdict}, and what stands there is a guess: {listed}"


def doubts(plan: Plan, beyond_range: int = 0) -> Iterator[str]:
    """Why the estimate may be far too good."""
    if not plan.snr_interval:
        return
    if plan.at_peaks or beyond_range > _OFTEN_BEYOND * plan.missing > 0:
        yield (
            "the gaps seem to hide the signal's peaks, as after clipping. No known sample is like those, so "
            "the estimate may be far too good. If the file is clipped, give --declip and no mask."
        )
    if plan.aliased:
        yield (
            "samples are missing in a regular pattern, in which a fast oscillation passes for a slow one. "
            "The estimate holds only if the signal has none."
        )
    if plan.snr_interval[0] < min(plan.held_out.snr_db - _UNSURE_DB, _EXACT_DB):
        yield f"a few gaps decide the result, so the SNR may be as low as {plan.snr_interval[0]:.0f} dB."


@dataclass(frozen=True)
class Recovery:
    """What `recover` returns; print it for a report. `x` is the filled signal, unless that went to a file."""

    x: Array | None = field(repr=False)
    channels: tuple[Channel, ...]
    notes: tuple[str, ...] = ()

    def _repr_html_(self) -> str:
        return notebook.report(str(self), self.notes)

    def as_json(self) -> dict[str, Any]:
        return {"channels": [asdict(one) for one in self.channels], "notes": list(self.notes)}

    def __str__(self) -> str:
        return "\n".join(line for channel in self.channels for line in channel.lines())
