"""Choosing the dictionary, the weights, the atom length and the blend, by the error on held-out samples."""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from scipy.optimize import nnls

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.signals.frames import DICTIONARIES
from bregflow.signals.probes import Mapper, Probe
from bregflow.signals.recipes import ROUNDS, Blend, Fills, Plain, Recipe, Sparse, Textbook
from bregflow.signals.split_bregman import WEIGHTS

# Where the search starts, by number of axes: far enough apart that doubling and halving reach the rest.
_OPENINGS = {
    1: (
        Sparse("fourier", "spectrum", 32),
        Sparse("fourier", "local", 128),
        Sparse("fourier", "local", 512),
        Sparse("fourier", "local", 2048),
        Sparse("wavelet", "spectrum"),
        Sparse("tv", "local"),
    ),
    2: (Sparse("fourier", "local", 16), Sparse("wavelet", "spectrum"), Sparse("tv", "local")),
}
_SHORTEST_WINDOW = 8
_LONGEST_WINDOW = {1: 4096, 2: 64}
_ORDERS = (24, 64)
# The share to which the squared error must fall to be worth three times the rounds (1 dB), a second solve
# (0.3 dB) and a part that costs next to nothing.
_WORTH_MORE_ROUNDS = 0.8
_WORTH_A_SOLVE = 0.93
_WORTH_A_PART = 0.99
_MOST_SOLVES = 2
_MOST_PARTS = 4
_LEAST_SHARE = 0.02


@dataclass(frozen=True)
class Preferences:
    """What the user has settled. The search then makes one sparse solve, blended with nothing."""

    dictionary: str | None = None
    window: int | None = None
    weights: str | None = None
    options: str | None = None  # of `bregflow.solve`, as JSON: its method then takes split Bregman's place

    def __post_init__(self) -> None:
        for name, value, choices in (
            ("dictionary", self.dictionary, DICTIONARIES),
            ("weights", self.weights, WEIGHTS),
        ):
            if value is not None and value not in choices:
                raise InputError(f"{name} is {value!r}, but must be one of {', '.join(choices)}")
        if self.window is None:
            return
        if not isinstance(self.window, Integral) or self.window < _SHORTEST_WINDOW or self.window % 4:
            raise InputError(
                f"window is {self.window!r}, but must be a multiple of 4, from {_SHORTEST_WINDOW} up"
            )
        if self.dictionary not in (None, "fourier"):
            raise InputError(f"only the fourier dictionary has a window; leave it out for {self.dictionary}")

    def check(self, axes: int) -> None:
        if self.window and self.window > _LONGEST_WINDOW[axes]:
            signal = "a series" if axes == 1 else "an image"
            raise InputError(
                f"window is {self.window}, but for {signal} it is at most {_LONGEST_WINDOW[axes]}"
            )

    def __bool__(self) -> bool:
        return self != Preferences()

    def openings(self, shape: tuple[int, ...]) -> list[Sparse]:
        dictionary = self.dictionary or ("fourier" if self.window or self.options else None)
        recipes = [recipe for recipe in _OPENINGS[len(shape)] if dictionary in (None, recipe.dictionary)]
        return list(dict.fromkeys(self.applied_to(recipe, shape) for recipe in recipes))

    def applied_to(self, recipe: Sparse, shape: tuple[int, ...]) -> Sparse:
        longest = min(_LONGEST_WINDOW[len(shape)], 1 << (max(shape).bit_length() - 1))
        window = recipe.window and (self.window or max(min(recipe.window, longest), _SHORTEST_WINDOW))
        return replace(
            recipe, window=window, weights="none" if self.options else self.weights or recipe.weights
        )


class _Contest:
    """The held-out errors of the recipes tried so far."""

    def __init__(self, probes: list[Probe], mapper: Mapper) -> None:
        self._entries = [(probe, Fills(probe.rest)) for probe in probes]
        self._mapper = mapper
        self.errors: dict[Recipe, Array] = {}

    def loss(self, recipe: Recipe) -> float:
        if recipe not in self.errors:
            parts = self._mapper(lambda entry: entry[0].errors(entry[1][recipe]), self._entries)
            self.errors[recipe] = np.concatenate(list(parts))
        return float(np.sum(self.errors[recipe] ** 2))


def select(probes: list[Probe], preferences: Preferences, mapper: Mapper = map) -> Blend:
    contest, example = _Contest(probes, mapper), probes[0].whole
    if not (preferences or example.noise) and all(probe.whole.aliased for probe in probes):
        # An alias fits every known sample, the held-out ones too, so nothing could show a sparse solve wrong.
        return Blend.of(min(map(Plain, example.plain_methods), key=contest.loss))
    best = _best_solve(contest, preferences, example.values.shape)
    if preferences:
        return Blend.of(
            Textbook(best.dictionary, best.window, preferences.options) if preferences.options else best
        )
    if example.basis.are_samples and example.values.ndim == 1:
        for order in _ORDERS:
            contest.loss(replace(best, order=order))
    if not example.noise:  # interpolation would bring the noise back
        for method in example.plain_methods:
            contest.loss(Plain(method))
    return _best_blend(contest)


def _best_solve(contest: _Contest, preferences: Preferences, shape: tuple[int, ...]) -> Sparse:
    openings = preferences.openings(shape)
    best = min(openings, key=contest.loss)
    while best.window:
        windows = (best.window, best.window // 2, best.window * 2)
        nearby = [preferences.applied_to(replace(best, window=window), shape) for window in windows]
        if (nearest := min(nearby, key=contest.loss)) == best:
            break
        best = nearest
    reweighted = [preferences.applied_to(replace(best, weights=name), shape) for name in WEIGHTS]
    best = min([best, *reweighted], key=contest.loss)
    longer = replace(best, rounds=3 * ROUNDS)
    if contest.loss(longer) < _WORTH_MORE_ROUNDS * contest.loss(best):
        return longer
    del contest.errors[longer]
    return best


def _best_blend(contest: _Contest) -> Blend:
    """Forward selection: add the recipe that helps most, while one helps enough."""
    first = min(contest.errors, key=lambda recipe: (contest.loss(recipe), isinstance(recipe, Sparse)))
    blend, loss = Blend.of(first), contest.loss(first)
    while loss > 0 and len(blend.parts) < _MOST_PARTS:
        members = [recipe for _, recipe in blend.parts]
        offers = [_mix(contest, [*members, recipe]) for recipe in contest.errors if recipe not in members]
        offers = [(mixed, offer) for mixed, offer in offers if mixed < loss * _gain_needed(blend, offer)]
        if not offers:
            break
        loss, blend = min(offers, key=lambda offer: offer[0])
    return blend


def _gain_needed(blend: Blend, offer: Blend) -> float:
    if len(offer.solves) > _MOST_SOLVES or offer.parts[-1][0] < _LEAST_SHARE:
        return 0.0
    return _WORTH_A_SOLVE if len(offer.solves) > max(len(blend.solves), 1) else _WORTH_A_PART


def _mix(contest: _Contest, recipes: list[Recipe]) -> tuple[float, Blend]:
    """The convex combination of least error: min ‖Ew‖² + (Σw − 1)² over w ≥ 0 is a multiple of it."""
    errors = np.stack([contest.errors[recipe] for recipe in recipes], axis=1)
    system = np.vstack([errors / np.linalg.norm(errors[:, 0]), np.ones(len(recipes))])
    shares = nnls(system, np.append(np.zeros(len(errors)), 1.0))[0]
    shares /= shares.sum()
    parts = sorted(zip(shares.tolist(), recipes, strict=True), key=lambda part: -part[0])
    return float(np.sum((errors @ shares) ** 2)), Blend(tuple(part for part in parts if part[0] > 0))
