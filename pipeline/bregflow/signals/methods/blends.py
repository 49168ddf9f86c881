"""The methods that fill a chunk, and weighted blends of them. Runs store their fields by name."""

import json
import warnings
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import ConvergenceWarning
from bregflow.operators import Mask
from bregflow.signals.methods.dictionaries import frame_for
from bregflow.signals.methods.prediction import refine
from bregflow.signals.methods.specialists import Specialist
from bregflow.signals.methods.split_bregman import split_bregman
from bregflow.signals.models.base import Measurements

# Recordings are not exactly sparse, so a tight tolerance costs thousands of iterations and gains nothing.
_SOLVE_DEFAULTS = {"tol": 1e-3, "max_iterations": 300}
_TITLES = {"linear": "linear interpolation", "cubic": "cubic spline", "zero-filled": "zero filling"}
_PLAIN_ATOMS = {"fourier": "a few tones at a time", "wavelet": "a few smooth bumps", "tv": "a few steps"}


@dataclass(frozen=True)
class Baseline:
    """One of the model's ways to do without sparsity."""

    method: str
    order: int = 0  # of the predictor of a last pass, if there is one

    is_costly: ClassVar[bool] = False
    window: ClassVar[int] = 0

    @property
    def plain(self) -> str:
        return "prediction from the samples nearby" if self.order else str(self)

    def fill(self, measured: Measurements) -> Array:
        start = measured.baseline(self.method)
        return refine(measured, start, self.order) if self.order else start

    def __str__(self) -> str:
        return _TITLES.get(self.method, self.method) + f" with predictor {self.order}" * bool(self.order)


@dataclass(frozen=True)
class Sparse:
    """A split Bregman solve. It is made once for any measurements, whichever last passes follow it."""

    dictionary: str
    weights: str
    window: int = 0  # the length of a Fourier atom
    rounds: int = 5
    order: int = 0  # of the predictor of a last pass, if there is one

    is_costly: ClassVar[bool] = True

    @property
    def plain(self) -> str:
        return f"the best fit with {_PLAIN_ATOMS[self.dictionary]}"

    def fill(self, measured: Measurements) -> Array:
        if self.order:
            return refine(measured, replace(self, order=0).fill(measured), self.order)
        if self not in measured.fills:
            frame, chunk = frame_for(self.dictionary, measured.values.shape, self.window)
            measured.fills[self] = split_bregman(measured, frame, chunk, self.weights, self.rounds)
        return measured.fills[self]

    def __str__(self) -> str:
        prediction = f" with predictor {self.order}" if self.order else ""
        return f"split Bregman ({_atoms(self)}, weights {self.weights}, {self.rounds} rounds){prediction}"


@dataclass(frozen=True)
class NamedSolver:
    """Unweighted basis pursuit for the frame's coefficients, by a method of `bregflow.solve`."""

    dictionary: str
    window: int
    options: str  # of `bregflow.solve`, as JSON

    is_costly: ClassVar[bool] = True

    @property
    def plain(self) -> str:
        return str(self)

    def fill(self, measured: Measurements) -> Array:
        # The solvers' kernels take a while to load, and most recoveries need none of them.
        from bregflow.solvers.api import solve

        if not (b := measured.detrended[measured.known]).any():
            return measured.trend
        frame, chunk = frame_for(self.dictionary, measured.values.shape, self.window)
        inside = np.zeros(frame.grid, bool)
        inside[chunk] = True
        synthesis = Mask(inside) @ frame.H
        given = {**_SOLVE_DEFAULTS, "noise_std": measured.noise or None, **json.loads(self.options)}
        options: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in given.items()}
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the score tells
            result = solve(Mask(measured.known) @ measured.operator @ synthesis, b, **options)
        return np.asarray(measured.trend + synthesis.forward(result.x).reshape(measured.values.shape))

    def __str__(self) -> str:
        return f"{json.loads(self.options)['method']} ({_atoms(self)})"


def _atoms(method: Sparse | NamedSolver) -> str:
    return f"{method.dictionary} {method.window}" if method.window else method.dictionary


FillMethod = Baseline | Sparse | NamedSolver | Specialist


@dataclass(frozen=True)
class Blend:
    """A mean of several fills. Its weights are positive and sum to 1, so it fits the measurements too."""

    parts: tuple[tuple[float, FillMethod], ...]

    @classmethod
    def of(cls, method: FillMethod) -> "Blend":
        return cls(((1.0, method),))

    @property
    def solves(self) -> set[FillMethod]:
        costly = (method for _, method in self.parts if method.is_costly)
        return {replace(method, order=0) if isinstance(method, Sparse) else method for method in costly}

    @property
    def window(self) -> int:
        return max(method.window for _, method in self.parts)

    @property
    def plain(self) -> str:
        """For a reader who knows none of the methods."""
        return ", blended with ".join(list(dict.fromkeys(method.plain for _, method in self.parts))[:2])

    def towards(self, other: "Blend", share: float) -> "Blend":
        weights: dict[FillMethod, float] = {}
        for factor, blend in ((share, other), (1 - share, self)):
            for weight, method in blend.parts if factor else ():
                weights[method] = weights.get(method, 0) + factor * weight
        return Blend(tuple(sorted(zip(weights.values(), weights, strict=True), key=lambda part: -part[0])))

    def fill(self, measured: Measurements) -> Array:
        if (exact := measured.model.closed_form(measured)) is not None:
            return exact
        for _, method in self.parts:  # blends share methods
            if method not in measured.fills:
                measured.fills[method] = method.fill(measured)
        return np.asarray(sum(weight * measured.fills[method] for weight, method in self.parts))

    def __str__(self) -> str:
        if len(self.parts) == 1:
            return str(self.parts[0][1])
        return " + ".join(f"{weight:.0%} {method}" for weight, method in self.parts)
