"""Methods for one kind of damage or of signal. Runs store their fields, whose names tell them apart."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bregflow.arrays import Array
from bregflow.signals.methods import across_channels, autoregression, shrinkage
from bregflow.signals.methods.extrapolation import extrapolate
from bregflow.signals.methods.resonances import fit_resonances
from bregflow.signals.models.base import Measurements

_SHORTEST_WINDOW = 8


def _octaves(middle: int, count: int) -> list[int]:
    """The atom lengths up to `count` octaves either side of `middle`."""
    return [n for step in range(2 * count + 1) if (n := middle << step >> count) >= _SHORTEST_WINDOW]


@dataclass(frozen=True)
class Shrinkage:
    middle_window: int

    is_costly: ClassVar[bool] = True
    plain: ClassVar[str] = "tones that carry on across the gaps"

    @property
    def window(self) -> int:
        return 2 * self.middle_window

    def fill(self, measured: Measurements) -> Array:
        return shrinkage.shrink_socially(measured, _octaves(self.middle_window, 1), shrinkage.FOR_GAPS)

    def __str__(self) -> str:
        return f"social shrinkage (fourier {self.middle_window // 2} to {self.window})"


@dataclass(frozen=True)
class Declipping:
    """Social shrinkage, and then autoregression wherever little is clipped."""

    peak_window: int

    is_costly: ClassVar[bool] = True
    plain: ClassVar[str] = "tones that fit the unclipped samples and pass the levels"

    @property
    def window(self) -> int:
        return 2 * self.peak_window

    @property
    def order(self) -> int:
        return max(self.peak_window // 8, _SHORTEST_WINDOW)

    def fill(self, measured: Measurements) -> Array:
        estimate = shrinkage.shrink_socially(measured, _octaves(self.peak_window, 2), shrinkage.FOR_PEAKS)
        return autoregression.over_peaks(measured, estimate, self.order)

    def __str__(self) -> str:
        return f"social shrinkage (fourier up to {4 * self.peak_window}) with predictor {self.order}"


@dataclass(frozen=True)
class Autoregression:
    memory: int  # the order

    is_costly: ClassVar[bool] = False
    plain: ClassVar[str] = "prediction from both sides of each gap"

    @property
    def window(self) -> int:
        return autoregression.CONTEXT * self.memory

    def fill(self, measured: Measurements) -> Array:
        return autoregression.across_gaps(measured, self.memory)

    def __str__(self) -> str:
        return f"autoregression (order {self.memory})"


@dataclass(frozen=True)
class Resonances:
    """If `is_complex`, the first companion is the other part. Swapping them only mirrors the spectrum."""

    is_complex: bool

    is_costly: ClassVar[bool] = True
    window: ClassVar[int] = 2048
    plain: ClassVar[str] = "a few decaying tones"

    def fill(self, measured: Measurements) -> Array:
        other = measured.companions[:, 0] if self.is_complex and measured.companions is not None else 0
        filled = fit_resonances(measured.values + 1j * other).real
        return np.where(measured.known, measured.values, filled)

    def __str__(self) -> str:
        return f"reweighted least squares ({'complex' if self.is_complex else 'real'} damped sinusoids)"


@dataclass(frozen=True)
class Extrapolation:
    square: int

    is_costly: ClassVar[bool] = False
    plain: ClassVar[str] = "edges and textures carried into the holes"

    @property
    def window(self) -> int:
        return self.square

    def fill(self, measured: Measurements) -> Array:
        return extrapolate(measured, self.square)

    def __str__(self) -> str:
        return f"frequency selective reconstruction (squares of {self.square})"


@dataclass(frozen=True)
class AcrossChannels:
    reach: int  # the longest lag
    autoregressive: bool
    residual_order: int = 0  # after a regression

    is_costly: ClassVar[bool] = False
    plain: ClassVar[str] = "prediction from the other channels"

    @property
    def window(self) -> int:
        return autoregression.CONTEXT * self.residual_order

    def fill(self, measured: Measurements) -> Array:
        if not measured.known.any():
            return measured.trend
        if self.autoregressive:
            return across_channels.by_vector_autoregression(measured, self.reach)
        return across_channels.by_regression(measured, self.reach, self.residual_order)

    def __str__(self) -> str:
        name = "vector autoregression" if self.autoregressive else "regression on the other channels"
        residual = f", residual of order {self.residual_order}" * bool(self.residual_order)
        return f"{name} (lags up to {self.reach}{residual})"


Specialist = Shrinkage | Declipping | Autoregression | Resonances | Extrapolation | AcrossChannels
