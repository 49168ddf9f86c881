"""Choosing the dictionary, the weights, the atom length and the blend, by the error on held-out samples.

The blend is that of Breiman, "Stacked regressions" (1996).
"""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from scipy.optimize import nnls

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.signals.evidence.folds import Mapper
from bregflow.signals.methods.blends import Baseline, Blend, FillMethod, NamedSolver, Sparse
from bregflow.signals.methods.dictionaries import DICTIONARIES
from bregflow.signals.methods.split_bregman import WEIGHTS
from bregflow.signals.models.base import Fold, Measurements

# The dictionary, weights and window to start from, by number of axes. Doubling and halving reach the rest.
_FIRST_CANDIDATES = {
    1: (
        ("fourier", "spectrum", 32),
        *(("fourier", "local", window) for window in (128, 512, 2048)),
        ("wavelet", "spectrum", 0),
        ("tv", "local", 0),
    ),
    2: (("fourier", "local", 16), ("wavelet", "spectrum", 0), ("tv", "local", 0)),
}
_SHORTEST_WINDOW, _LONGEST_WINDOW = 8, {1: 4096, 2: 64}
# The fraction to which the squared error must fall to be worth three times the rounds (1 dB), a second solve
# (0.3 dB) and a part that costs next to nothing.
_WORTH_MORE_ROUNDS, _WORTH_A_SOLVE, _WORTH_A_PART = 0.8, 0.93, 0.99
_MOST_SOLVES, _MOST_PARTS, _LEAST_WEIGHT = 2, 4, 0.02


@dataclass(frozen=True)
class Preferences:
    """What the user has settled. The search then makes one sparse solve, blended with nothing."""

    dictionary: str | None = None
    window: int | None = None
    weights: str | None = None
    options: str | None = None  # of `bregflow.solve`, as JSON: its method then takes split Bregman's place

    def __post_init__(self) -> None:
        for name, choices in {"dictionary": DICTIONARIES, "weights": WEIGHTS}.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise InputError(f"{name} is {value!r}, but must be one of {', '.join(choices)}")
        if self.window is None:
            return
        if not isinstance(size := self.window, Integral) or size < _SHORTEST_WINDOW or size % 4:
            raise InputError(f"window is {size!r}, but must be a multiple of 4, from {_SHORTEST_WINDOW} up")
        if self.dictionary not in (None, "fourier"):
            raise InputError(f"only the fourier dictionary has a window; leave it out for {self.dictionary}")

    def check(self, axes: int) -> None:
        if self.window and self.window > (longest := _LONGEST_WINDOW[axes]):
            signal = "a series" if axes == 1 else "an image"
            raise InputError(f"window is {self.window}, but for {signal} it is at most {longest}")

    def __bool__(self) -> bool:
        return self != Preferences()

    def applied_to(self, method: Sparse, shape: tuple[int, ...]) -> Sparse:
        longest = min(_LONGEST_WINDOW[len(shape)], 1 << (max(shape).bit_length() - 1))
        window = method.window and (self.window or max(min(method.window, longest), _SHORTEST_WINDOW))
        weights = "none" if self.options else self.weights or method.weights
        return replace(method, window=window, weights=weights)


class _CrossValidation:
    """The held-out errors of the methods tried so far."""

    def __init__(self, folds: list[Fold], mapper: Mapper) -> None:
        self._folds, self._mapper = folds, mapper
        self.errors: dict[FillMethod, Array] = {}

    def loss(self, method: FillMethod) -> float:
        if method not in self.errors:
            parts = self._mapper(lambda fold: fold.errors(method.fill(fold.training)), self._folds)
            self.errors[method] = np.concatenate(list(parts))
        return float(np.sum(self.errors[method] ** 2))


def select(folds: list[Fold], preferences: Preferences, mapper: Mapper = map) -> Blend:
    validation, example = _CrossValidation(folds, mapper), folds[0].whole
    if not (preferences or example.noise) and all(example.model.is_aliased(fold.whole) for fold in folds):
        return Blend.of(min(map(Baseline, example.baselines), key=validation.loss))
    best = _best_solve(validation, preferences, example)
    if preferences.options:
        return Blend.of(NamedSolver(best.dictionary, best.window, preferences.options))
    if preferences:
        return Blend.of(best)
    orders = example.model.predictor_orders if example.values.ndim == 1 else ()
    baselines = () if example.noise else example.baselines  # interpolation would bring the noise back
    for method in [replace(best, order=order) for order in orders] + [Baseline(name) for name in baselines]:
        validation.loss(method)
    return _best_blend(validation)


def _best_solve(validation: _CrossValidation, preferences: Preferences, example: Measurements) -> Sparse:
    """Coordinate descent: the dictionary, then the atom length, the weights and the number of rounds."""
    shape, model = example.values.shape, example.model

    def best_of(candidates: list[Sparse]) -> Sparse:
        return min((preferences.applied_to(method, shape) for method in candidates), key=validation.loss)

    dictionary = preferences.dictionary or ("fourier" if preferences.window or preferences.options else None)
    best = best_of(
        [
            Sparse(name, weights if weights in model.weights else model.weights[0], window, model.rounds)
            for name, weights, window in _FIRST_CANDIDATES[len(shape)]
            if dictionary in (None, name)
        ]
    )
    while best.window:
        windows = (best.window, best.window // 2, best.window * 2)
        if (nearest := best_of([replace(best, window=window) for window in windows])) == best:
            break
        best = nearest
    best = best_of([best, *(replace(best, weights=name) for name in model.weights)])
    longer = replace(best, rounds=3 * best.rounds)
    if validation.loss(longer) < _WORTH_MORE_ROUNDS * validation.loss(best):
        return longer
    del validation.errors[longer]
    return best


def _best_blend(validation: _CrossValidation) -> Blend:
    """Forward selection: add the method that helps most, while one helps enough."""
    first = min(validation.errors, key=lambda one: (validation.loss(one), isinstance(one, Sparse)))
    blend, loss = Blend.of(first), validation.loss(first)
    while loss > 0 and len(blend.parts) < _MOST_PARTS:
        members = [method for _, method in blend.parts]
        offers = [_mix(validation, [*members, new]) for new in validation.errors if new not in members]
        offers = [(mixed, offer) for mixed, offer in offers if mixed < loss * _gain_needed(blend, offer)]
        if not offers:
            break
        loss, blend = min(offers, key=lambda offer: offer[0])
    return blend


def _gain_needed(blend: Blend, offer: Blend) -> float:
    if len(offer.solves) > _MOST_SOLVES or offer.parts[-1][0] < _LEAST_WEIGHT:
        return 0.0
    return _WORTH_A_SOLVE if len(offer.solves) > max(len(blend.solves), 1) else _WORTH_A_PART


def _mix(validation: _CrossValidation, methods: list[FillMethod]) -> tuple[float, Blend]:
    """The convex combination of least error: min ‖Ew‖² + (Σw − 1)² over w ≥ 0 is a multiple of it."""
    errors = np.stack([validation.errors[method] for method in methods], axis=1)
    system = np.vstack([errors / np.linalg.norm(errors[:, 0]), np.ones(len(methods))])
    weights = nnls(system, np.append(np.zeros(len(errors)), 1.0))[0]
    weights /= weights.sum()
    parts = sorted(zip(weights.tolist(), methods, strict=True), key=lambda part: -part[0])
    return float(np.sum((errors @ weights) ** 2)), Blend(tuple(part for part in parts if part[0] > 0))
