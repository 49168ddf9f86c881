"""Choosing the methods, their atom lengths and their blend, by the error on held-out samples."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from bregflow.errors import InputError
from bregflow.signals.evidence.folds import TINY, Mapper
from bregflow.signals.methods.blends import Baseline, Blend, FillMethod, NamedSolver, Sparse
from bregflow.signals.methods.dictionaries import DICTIONARIES
from bregflow.signals.methods.specialists import Autoregression, Declipping, Shrinkage
from bregflow.signals.methods.split_bregman import WEIGHTS
from bregflow.signals.models.base import Fold, Measurements
from bregflow.signals.selection import candidates
from bregflow.signals.selection.validation import CrossValidation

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
# The fraction to which the squared error must fall to be worth three times the rounds (1 dB).
_WORTH_MORE_ROUNDS = 0.8
# Split Bregman is tuned only if its first tries come within this factor of the best other method's error.
# Tuning gains less on dropouts, and on a tiny signal it would be nearly all of the cost.
_PROMISING, _PROMISING_IF_COSTLY = 2.5, 1.0
# Gaps of this length are dropouts or holes, by number of axes.
_DROPOUT = {1: 32, 2: 8}
# Clipped tones that are sparsest at this length are sound, on which no other method came near `Declipping`.
_SOUND_WINDOW = 512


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


def select(
    folds: list[Fold], preferences: Preferences, mapper: Mapper = map, is_complex: bool = False
) -> list[Blend]:
    """The best blend for the channel alone, and then the best with other channels, if those may help.

    Alone comes first, so that no method drops out behind one whose errors it could have averaged away.
    `is_complex` says that the first companion is the channel's other part.
    """
    validation = CrossValidation(folds, mapper)
    alone = _alone(validation, folds, preferences, is_complex)
    if not (across := candidates.across_channels(folds)):
        return [alone]
    example = folds[0].whole
    if all(example.model.is_aliased(fold.whole) for fold in folds):
        return [alone, Blend.of(validation.best(across))]
    validation.best(across)
    if orders := candidates.orders(folds):
        best = validation.best(method for method in across if not method.autoregressive)
        start = _dropout_window(folds, candidates.typical_gap(folds)) // 4
        _descend(validation, lambda order: replace(best, residual_order=order), start, orders)
    return [alone, validation.best_blend()]


def _alone(
    validation: CrossValidation, folds: list[Fold], preferences: Preferences, is_complex: bool
) -> Blend:
    example = folds[0].whole
    model, is_series = example.model, example.values.ndim == 1
    if preferences:
        best = _first_solve(validation, preferences, example)
        best = _tuned(validation, preferences, example, best)
        return Blend.of(
            NamedSolver(best.dictionary, best.window, preferences.options) if preferences.options else best
        )
    gap, others = 0, list[FillMethod]()
    if not example.noise:  # any other method would bring the noise back
        others = [Baseline(name) for name in example.baselines]
        if all(model.is_aliased(fold.whole) for fold in folds):
            return Blend.of(validation.best(others))
        if model.has_peaks and is_series:
            if (window := candidates.sparsest_window(folds)) >= _SOUND_WINDOW:
                return Blend.of(Declipping(window))
            others.append(_descend(validation, Declipping, window, candidates.windows(example)))
        elif model.has_gaps:
            gap = candidates.typical_gap(folds)
            others += candidates.for_gaps(folds, gap, is_complex) + _for_dropouts(validation, folds, gap)
    rival = validation.loss(validation.best(others)) if others else np.inf
    best = _first_solve(validation, preferences, example, shortest=2 * gap * is_series)
    is_costly = gap >= _DROPOUT[example.values.ndim] or example.values.size < TINY
    if validation.loss(best) <= rival * (_PROMISING_IF_COSTLY if is_costly else _PROMISING):
        best = _tuned(validation, preferences, example, best)
        for order in model.predictor_orders if is_series and gap < _DROPOUT[1] else ():
            validation.loss(replace(best, order=order))
    return validation.best_blend()


def _for_dropouts(validation: CrossValidation, folds: list[Fold], gap: int) -> list[FillMethod]:
    if not (orders := candidates.orders(folds)):
        return []
    window = _dropout_window(folds, gap)
    found = [_descend(validation, Autoregression, window // 4, orders)]
    if gap >= _DROPOUT[1]:
        found.append(_descend(validation, Shrinkage, window, candidates.windows(folds[0].whole)))
    return found


def _dropout_window(folds: list[Fold], gap: int) -> int:
    return max(candidates.sparsest_window(folds), 1 << (2 * gap).bit_length())


def _descend(
    validation: CrossValidation, method: Callable[[int], FillMethod], size: int, sizes: Iterable[int]
) -> FillMethod:
    """From the one of `sizes` nearest to `size`, double or halve while the error falls."""
    allowed = set(sizes)
    size = min(allowed, key=lambda one: abs(np.log(one / size)))
    while True:
        near = {method(one): one for one in (size, size // 2, size * 2) if one in allowed}
        if near[best := validation.best(near)] == size:
            return best
        size = near[best]


def _first_solve(
    validation: CrossValidation, preferences: Preferences, example: Measurements, shortest: int = 0
) -> Sparse:
    """An atom must be longer than the gaps, so none below `shortest` is tried."""
    shape, model = example.values.shape, example.model
    dictionary = preferences.dictionary or ("fourier" if preferences.window or preferences.options else None)
    methods = [
        Sparse(
            name,
            weights if weights in model.weights else model.weights[0],
            window and max(window, least),
            model.rounds,
        )
        for name, weights, window in _FIRST_CANDIDATES[len(shape)]
        for least in [1 << shortest.bit_length()]
        if dictionary in (None, name)
    ]
    return validation.best([preferences.applied_to(method, shape) for method in methods])


def _tuned(
    validation: CrossValidation, preferences: Preferences, example: Measurements, best: Sparse
) -> Sparse:
    """Coordinate descent: the atom length, the weights and the number of rounds."""

    def best_of(methods: list[Sparse]) -> Sparse:
        return validation.best([preferences.applied_to(method, example.values.shape) for method in methods])

    while best.window:
        windows = (best.window, best.window // 2, best.window * 2)
        if (nearest := best_of([replace(best, window=window) for window in windows])) == best:
            break
        best = nearest
    best = best_of([best, *(replace(best, weights=name) for name in example.model.weights)])
    longer = replace(best, rounds=3 * best.rounds)
    if validation.loss(longer, beat=best, by=_WORTH_MORE_ROUNDS) < _WORTH_MORE_ROUNDS * validation.loss(best):
        return longer
    validation.forget(longer)
    return best
