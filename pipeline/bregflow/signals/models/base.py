"""What a measurement model declares, and the measurements of one chunk of one channel."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtri

from bregflow.arrays import Array
from bregflow.operators import Operator
from bregflow.operators.sampling import RowSelection
from bregflow.signals.sources import Derived, SignalReader

# Fitting noisy data a little more closely than the true signal does loses less of it to shrinkage.
_DISCREPANCY = 0.9


@dataclass(frozen=True)
class Model(ABC):
    """How a signal was measured. The defaults suit some of the entries of Ax, for an orthonormal A."""

    block: int = 1  # chunks and excerpts start at multiples of this
    seed: int = 0

    # By number of axes, the ways to do without sparsity. The solver starts from them; the last is smoothest.
    baselines: ClassVar[dict[int, tuple[str, ...]]] = {1: ("zero-filled",), 2: ("zero-filled",)}
    # The weights of split Bregman that the search tries, and the number of rounds that it starts with.
    weights: ClassVar[tuple[str, ...]] = ("none", "local", "spectrum")
    rounds: ClassVar[int] = 5
    predictor_orders: ClassVar[tuple[int, ...]] = ()  # to try in an autoregressive last pass over a series
    # Whether samples are known exactly or not at all, and whether the others lie beyond a level.
    has_gaps: ClassVar[bool] = False
    has_peaks: ClassVar[bool] = False
    # Why the error on held-out measurements is not that of the signal, or None if it is.
    why_no_estimate: ClassVar[str | None] = "held-out coefficients can rank methods, but give no SNR"
    simulates_with_gaps: ClassVar[bool] = False  # whether the truth of a simulation may hold NaN
    # For reports and plots.
    baseline_title: ClassVar[str] = "zero filling"
    ratio_title: ClassVar[str] = "as many measurements as samples"
    draws_gaps: ClassVar[bool] = False

    @classmethod
    def configured(cls, block: int, seed: int) -> Self:
        """The model for those keys of a spec."""
        return cls(block, seed)

    @property
    def damage(self) -> str:
        """What happened to the measurements that are not known, in a report's words."""
        return "missing"

    def calibrated(self, reader: SignalReader) -> Sequence["Model"]:
        """The model of each channel, with whatever must be learned from the data."""
        return [self] * reader.shape[-1]

    def simulate(self, truth: SignalReader, ratio: float, seed: int, noise: Sequence[float]) -> SignalReader:
        """The fraction `ratio` of the measurements, the same in each channel, with noise of these deviations.

        The draws belong to a position, not to a slice, and a larger ratio keeps all that a smaller one does.
        """

        def uniform(stream: int, start: int, shape: tuple[int, ...]) -> Array:
            bits = np.random.PCG64([seed, stream]).advance(start * math.prod(shape[1:]))
            return np.random.Generator(bits).random(shape)

        def read(start: int, stop: int) -> Array:
            x = truth.read(start, stop)
            values: Array = (self.operator(x.shape[:-1]) @ x.reshape(-1, x.shape[-1])).reshape(x.shape)
            if any(noise):
                values += ndtri(uniform(1, start, x.shape)) * noise
            values[self.priority(uniform(0, start, x.shape[:-1])) >= ratio] = np.nan
            return values

        return Derived(truth.shape, read)

    def priority(self, draws: Array) -> Array:
        """From uniform draws, numbers in [0, 1): a simulation at ratio r keeps the entries below r."""
        return draws

    def operator(self, shape: tuple[int, ...]) -> Operator:
        """A, by default the identity."""
        return RowSelection(shape)

    def signal_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """That of the signal whose measurements have this `shape`."""
        return shape

    def known(self, values: Array) -> Array:
        """Where a value is that of Ax."""
        return np.asarray(np.isfinite(values))

    def baseline(self, measured: "Measurements", name: str) -> Array:
        return measured.trend + measured.backward(measured.detrended)

    def closed_form(self, measured: "Measurements") -> Array | None:
        """The signal, if the measurements leave nothing to solve."""
        return measured.backward(measured.values) if measured.known.all() and not measured.noise else None

    def projection(self, measured: "Measurements", scale: float) -> Callable[[Array], None]:
        """Moves x = (signal − trend)/scale, in place and in single precision, to the nearest that fits."""
        A, known = measured.operator, measured.known.astype(np.float32).ravel()
        b = (measured.detrended / scale).astype(np.float32).ravel()
        radius = _DISCREPANCY * measured.noise / scale * np.sqrt(np.count_nonzero(known))

        def project(x: Array) -> None:
            residual = (b - A.forward(x.ravel())) * known
            if radius:
                residual *= 1 - radius / max(float(np.linalg.norm(residual)), radius)
            x += A.backward(residual).reshape(x.shape)

        return project

    def finish(self, measured: "Measurements", estimate: Array) -> Array:
        """The joined chunks, with what is certain about the signal put back exactly."""
        return estimate

    @abstractmethod
    def hold_out(self, measured: "Measurements", fraction: float, random: np.random.Generator) -> "Fold":
        """Hide about `fraction` of the known measurements, in the shape of the real damage."""

    def is_aliased(self, measured: "Measurements") -> bool:
        """Whether a wrong signal can fit so well that no held-out measurement would expose it."""
        return False

    def damaged(self, measured: "Measurements") -> Array:
        """The samples that were lost, if any can be named. They are scored apart, and make up the gaps."""
        return np.zeros(measured.values.shape, bool)


@dataclass(frozen=True)
class Measurements:
    """Of a series (one axis) or an image (two), with NaN for those not made. Most have the signal's shape."""

    values: Array
    model: Model
    noise: float = 0.0  # deviation of the noise to remove; with 0 the measurements are met exactly
    companions: Array | None = None  # other channels at the same places, along a further axis
    fills: dict[object, Array] = field(default_factory=dict, init=False)  # computed so far, by method

    @cached_property
    def known(self) -> Array:
        return self.model.known(self.values)

    @cached_property
    def operator(self) -> Operator:
        return self.model.operator(self.values.shape)

    def forward(self, x: Array) -> Array:
        return self.operator.forward(x.ravel()).reshape(self.values.shape)

    def backward(self, y: Array) -> Array:
        return self.operator.backward(y.ravel()).reshape(self.model.signal_shape(y.shape))

    @property
    def baselines(self) -> tuple[str, ...]:
        return self.model.baselines[len(self.model.signal_shape(self.values.shape))]

    def baseline(self, name: str) -> Array:
        if name not in self.fills:
            self.fills[name] = self.model.baseline(self, name)
        return self.fills[name]

    @cached_property
    def trend(self) -> Array:
        """The line or plane that fits best. It is no part of what must be sparse."""
        shape = self.values.shape
        ramps = np.meshgrid(*[np.linspace(-1, 1, n) for n in shape], indexing="ij")
        # A slope fitted to a short stretch would be carried far beyond it.
        slopes = [ramp for ramp in ramps if self.known.any() and np.ptp(ramp[self.known]) > 1]
        terms = np.array([np.ones(shape), *slopes])
        design = np.array([self.forward(term)[self.known] for term in terms])
        return np.tensordot(np.linalg.lstsq(design @ design.T, design @ self.values[self.known])[0], terms, 1)

    @cached_property
    def detrended(self) -> Array:
        """The measurements of the signal less its trend, with 0 for those not known."""
        return np.where(self.known, self.values - self.forward(self.trend), 0.0)


@dataclass(frozen=True)
class Fold:
    """Measurements split for cross-validation: a method sees `training`, and is scored on the rest."""

    whole: Measurements
    training: Measurements
    weights: Array  # 0 for a measurement that is not held out, and on average 1 for those that are
    stands_for: float = 1.0  # the number of lost samples that a unit of weight represents
    lost: Array = field(default_factory=lambda: np.zeros(0))  # the sampler's weights for the real gaps

    @classmethod
    def hiding(cls, whole: Measurements, weights: Array, companions: Array | None = None) -> Self:
        values = np.where(weights, np.nan, whole.values)
        mean = float(weights[weights > 0].mean()) if weights.any() else 1.0
        return cls(whole, Measurements(values, whole.model, whole.noise, companions), weights / mean, mean)

    @cached_property
    def held(self) -> Array:
        return self.weights > 0

    @property
    def usable(self) -> bool:
        return bool(self.held.any() and self.training.known.any())

    def errors(self, estimate: Array) -> Array:
        """On the held-out measurements, times the roots of their weights."""
        errors = self.whole.forward(estimate) - self.whole.values
        return np.asarray(errors[self.held] * np.sqrt(self.weights[self.held]))
