"""What a reconstruction tells of each slice."""

from collections.abc import Iterator
from dataclasses import dataclass

from bregflow.signals.mri.solving import Settings
from bregflow.wording import counted


@dataclass(frozen=True)
class Quality:
    """10·log10(Σ|reference|² / Σ|error|²), of the reconstruction and of zero filling."""

    snr_db: float
    baseline_snr_db: float

    def __str__(self) -> str:
        return f"SNR {self.snr_db:.1f} dB; zero filling {self.baseline_snr_db:.1f} dB"


@dataclass(frozen=True)
class SliceReport:
    """`estimated` is on held-out k-space, and `measured` on the magnitude image of the full scan."""

    coils: int
    sampled: float  # the fraction of k-space
    pattern: str
    sensitivities: str
    method: str = "the inverse transform: nothing is missing"
    settings: Settings | None = None
    estimated: Quality | None = None
    why_no_estimate: str | None = None
    measured: Quality | None = None
    warnings: tuple[str, ...] = ()

    def lines(self) -> Iterator[str]:
        yield f"{counted(self.coils, 'coil')}, {self.sampled:.1%} of k-space, in {self.pattern}"
        yield f"  Maps:      {self.sensitivities}"
        yield f"  Method:    {self.method}"
        if self.estimated:
            yield f"  Estimated: {self.estimated} (on held-out {self.pattern} of k-space)"
        elif self.why_no_estimate:
            yield f"  Estimated: {self.why_no_estimate}"
        if self.measured:
            yield f"  Measured:  {self.measured} (against the full scan's magnitude image)"
        yield from (f"  Warning:   {warning}" for warning in self.warnings)
