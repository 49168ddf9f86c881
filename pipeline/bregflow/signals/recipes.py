"""The ways to fill a chunk, and weighted blends of them."""

import json
from dataclasses import dataclass, replace

import numpy as np

from bregflow.arrays import Array
from bregflow.signals.frames import frame_for
from bregflow.signals.measurements import Measurements
from bregflow.signals.prediction import refine
from bregflow.signals.split_bregman import split_bregman

# Forty iterations in all. The search tries three times as many, and takes them where they pay.
ROUNDS = 5


@dataclass(frozen=True)
class Plain:
    """Interpolation, or for coefficients their zero-filled inverse."""

    method: str

    def fill(self, measured: Measurements) -> Array:
        return measured.plain(self.method)

    def __str__(self) -> str:
        return {"linear": "linear interpolation", "cubic": "cubic spline"}.get(self.method, "zero filling")


@dataclass(frozen=True)
class Sparse:
    """A split Bregman solve."""

    dictionary: str
    weights: str
    window: int = 0  # the length of a Fourier atom
    rounds: int = ROUNDS
    order: int = 0  # of the predictor of a last pass, if there is one

    @property
    def solve_alone(self) -> "Sparse":
        return replace(self, order=0)

    def fill(self, measured: Measurements) -> Array:
        frame = frame_for(self.dictionary, measured.values.shape, self.window)
        return split_bregman(measured, frame, self.weights, self.rounds)

    def __str__(self) -> str:
        prediction = f" with predictor {self.order}" if self.order else ""
        return f"split Bregman ({_atoms(self)}, weights {self.weights}, {self.rounds} rounds){prediction}"


@dataclass(frozen=True)
class Textbook:
    """Unweighted basis pursuit for the coefficients, by a method of `bregflow.solve`."""

    dictionary: str
    window: int
    options: str  # of `bregflow.solve`, as JSON

    def fill(self, measured: Measurements) -> Array:
        # The solvers' kernels take a while to load, and most recoveries need none of them.
        from bregflow.signals.synthesis import solve_synthesis

        options = {k: tuple(v) if isinstance(v, list) else v for k, v in json.loads(self.options).items()}
        return solve_synthesis(
            measured, frame_for(self.dictionary, measured.values.shape, self.window), options
        )

    def __str__(self) -> str:
        return f"{json.loads(self.options)['method']} ({_atoms(self)})"


def _atoms(recipe: Sparse | Textbook) -> str:
    return f"{recipe.dictionary} {recipe.window}" if recipe.window else recipe.dictionary


Recipe = Plain | Sparse | Textbook


class Fills:
    """One chunk's estimates by recipe, each computed once."""

    def __init__(self, measured: Measurements) -> None:
        self.measured = measured
        self._done: dict[Recipe, Array] = {}

    def __getitem__(self, recipe: Recipe) -> Array:
        if recipe not in self._done:
            if isinstance(recipe, Sparse) and recipe.order:
                self._done[recipe] = refine(self.measured, self[recipe.solve_alone], recipe.order)
            else:
                self._done[recipe] = recipe.fill(self.measured)
        return self._done[recipe]


@dataclass(frozen=True)
class Blend:
    """A mean of recipes' estimates. The shares are positive and sum to 1, so it fits the measurements too."""

    parts: tuple[tuple[float, Recipe], ...]

    @classmethod
    def of(cls, recipe: Recipe) -> "Blend":
        return cls(((1.0, recipe),))

    @property
    def solves(self) -> set[Sparse]:
        return {recipe.solve_alone for _, recipe in self.parts if isinstance(recipe, Sparse)}

    @property
    def window(self) -> int:
        return max(0 if isinstance(recipe, Plain) else recipe.window for _, recipe in self.parts)

    def fill(self, measured: Measurements) -> Array:
        seen = measured.values[measured.known]
        if measured.basis.are_samples and seen.size and seen.min() == seen.max():
            return np.full(measured.values.shape, seen[0])
        fills = Fills(measured)
        return np.asarray(sum(share * fills[recipe] for share, recipe in self.parts))

    def __str__(self) -> str:
        if len(self.parts) == 1:
            return str(self.parts[0][1])
        return " + ".join(f"{share:.0%} {recipe}" for share, recipe in self.parts)
