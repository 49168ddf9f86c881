"""A second look at the chosen blend, on fresh folds: is it safely better than interpolation?"""

from collections.abc import Sequence

import numpy as np

from bregflow.arrays import Array
from bregflow.signals.evidence import twins
from bregflow.signals.methods.blends import Baseline, Blend
from bregflow.signals.models.base import Fold
from bregflow.signals.selection.candidates import typical_gap

# On smooth data a few gaps carry the error, so a blend that is better on average can still lose to a spline.
# It keeps the largest of these shares at which it is within 0.1 dB of the spline in this fraction of the
# draws.
_SHARES, _TOLERATED, _CONFIDENCE, _DRAWS = np.linspace(1, 0, 11), 1.023, 0.98, 300
# A spline is no contender across longer gaps.
_LONGEST_GAP = 8


def hedged(blend: Blend, folds: Sequence[Fold], fills: Sequence[Array]) -> tuple[Blend, Sequence[Array]]:
    """The blend to use, and its fills: a baseline if that is as good, and part spline if in doubt."""

    def loss(estimates: Sequence[Array]) -> float:
        return float(sum(np.sum(fold.errors(x) ** 2) for fold, x in zip(folds, estimates, strict=True)))

    plain = {name: [fold.training.baseline(name) for fold in folds] for name in folds[0].training.baselines}
    if loss(plain[best := min(plain, key=lambda name: loss(plain[name]))]) <= loss(fills):
        blend, fills = Blend.of(Baseline(best)), plain[best]
    if "cubic" not in plain or fills is plain["cubic"] or typical_gap(folds) > _LONGEST_GAP:
        return blend, fills
    mixes = [
        [share * fill + (1 - share) * spline for fill, spline in zip(fills, plain["cubic"], strict=True)]
        for share in _SHARES
    ]
    labels = [twins.labels(fold) for fold in folds]
    errors = np.array(
        [
            np.concatenate(
                [
                    np.bincount(twin, fold.errors(x) ** 2)
                    for twin, fold, x in zip(labels, folds, mix, strict=True)
                ]
            )
            for mix in mixes
        ]
    )
    # Twice the bootstrap's variance: the real gaps are a sample as well as the twins.
    totals = errors @ np.random.default_rng(0).gamma(0.5, size=(errors.shape[1], _DRAWS))
    safe = int(np.argmax(np.mean(totals <= _TOLERATED * totals[-1], axis=1) >= _CONFIDENCE))
    weights = {method: float(_SHARES[safe]) * weight for weight, method in blend.parts}
    weights[Baseline("cubic")] = weights.get(Baseline("cubic"), 0) + 1 - float(_SHARES[safe])
    parts = sorted(
        ((weight, method) for method, weight in weights.items() if weight), key=lambda part: -part[0]
    )
    return (Blend(tuple(parts)), mixes[safe]) if safe else (blend, fills)
