"""The held-out errors of the methods tried so far, and their best blend.

A method that is far behind on the first folds is not run on the rest: Maron and Moore, "The racing algorithm"
(1997). The blend is that of Breiman, "Stacked regressions" (1996).
"""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from scipy.optimize import nnls

from bregflow.arrays import Array
from bregflow.signals.evidence import twins
from bregflow.signals.evidence.folds import TINY, Mapper
from bregflow.signals.methods.blends import Baseline, Blend, FillMethod
from bregflow.signals.models.base import Fold

Method = TypeVar("Method", bound=FillMethod)

# A third of the folds, and at least this many, are run first. A costly method goes on if its error on them is
# within this factor of the least so far.
_FEWEST_FIRST, _IN_THE_RACE = 2, 1.6
# On a tiny signal a solve costs ten times what the other methods do, so it must be clearly ahead of them.
_AHEAD_IF_TINY = 0.8
# The fraction to which the squared error must fall to be worth a second solve (0.3 dB), and a cheap part.
_WORTH_A_SOLVE, _WORTH_A_PART = 0.93, 0.99
_MOST_SOLVES, _MOST_PARTS, _LEAST_WEIGHT = 2, 4, 0.02
# Few twins cannot tell good methods apart, and an even blend of those is safest. So each method is given
# errors of its own besides, as large as this many twins make. They are at most this fraction of its error.
_PRIOR_TWINS, _MOST_PRIOR = 1.0, 0.2


class CrossValidation:
    def __init__(self, folds: list[Fold], mapper: Mapper) -> None:
        self._mapper = mapper
        plain = Baseline(folds[0].training.baselines[0])
        self._folds = sorted(folds, key=lambda fold: -np.sum(fold.errors(plain.fill(fold.training)) ** 2))
        self._first = max(len(folds) // 3, _FEWEST_FIRST)
        self._margin = _AHEAD_IF_TINY if folds[0].held.size < TINY else _IN_THE_RACE
        self._errors: dict[FillMethod, list[Array]] = {}

    def _sum(self, method: FillMethod, count: int) -> float:
        """The squared error on the first `count` folds."""
        errors = self._errors.setdefault(method, [])
        errors += self._mapper(
            lambda fold: fold.errors(method.fill(fold.training)), self._folds[len(errors) : count]
        )
        return float(sum(np.sum(part**2) for part in errors[:count]))

    @property
    def _finishers(self) -> list[FillMethod]:
        return [method for method, errors in self._errors.items() if len(errors) == len(self._folds)]

    def loss(self, method: FillMethod, beat: FillMethod | None = None, by: float = 1.0) -> float:
        """The squared error; for a method that drops out, what its first folds suggest, above the leader's.

        With `beat`, it drops out unless its error on them is below `by` times that method's.
        """
        early = self._sum(method, self._first)
        leader = beat or min(self._finishers, key=lambda one: self._sum(one, self._first), default=method)
        lead = self._sum(leader, self._first)
        keeps_up = leader == method or early <= lead * (by if beat else self._margin)
        if keeps_up or not method.is_costly or method in self._finishers:
            return self._sum(method, len(self._folds))
        return self.loss(leader) * max(early / lead, 1.01) if lead else np.inf

    def best(self, methods: Iterable[Method]) -> Method:
        """The likeliest winner runs first, so that the others can drop out. A tie goes to the first given."""
        if len(methods := list(dict.fromkeys(methods))) == 1:
            return methods[0]
        losses = {
            method: self.loss(method) for method in sorted(methods, key=lambda m: self._sum(m, self._first))
        }
        return min(methods, key=losses.__getitem__)

    def forget(self, method: FillMethod) -> None:
        del self._errors[method]

    def best_blend(self) -> Blend:
        """Forward selection: add the method that helps most, while one helps enough."""
        methods = self._finishers
        first = min(methods, key=lambda one: (self.loss(one), one.is_costly))
        if not self.loss(first):
            return Blend.of(first)
        errors = (
            np.array([np.concatenate(self._errors[method]) for method in methods]) / self.loss(first) ** 0.5
        )
        gram = errors @ errors.T
        gram += np.diag(np.diag(gram)) * (
            min(_PRIOR_TWINS / self._effective_twins(first), _MOST_PRIOR) + 1e-9
        )

        def mix(members: list[FillMethod]) -> tuple[float, Blend]:
            """The convex combination of least error: min wᵀGw + (Σw − 1)² over w ≥ 0 is a multiple of it."""
            part = gram[np.ix_(*[[methods.index(method) for method in members]] * 2)]
            system = np.vstack([np.linalg.cholesky(part).T, np.ones(len(members))])
            weights = nnls(system, np.append(np.zeros(len(members)), 1.0))[0]
            weights /= weights.sum()
            parts = sorted(zip(weights.tolist(), members, strict=True), key=lambda part: -part[0])
            return float(weights @ part @ weights), Blend(tuple(part for part in parts if part[0] > 0))

        loss, blend = mix([first])
        while len(members := [method for _, method in blend.parts]) < _MOST_PARTS:
            offers = [mix([*members, new]) for new in methods if new not in members]
            offers = [(mixed, offer) for mixed, offer in offers if mixed < loss * _gain_needed(blend, offer)]
            if not offers:
                break
            loss, blend = min(offers, key=lambda offer: offer[0])
        return blend

    def _effective_twins(self, method: FillMethod) -> float:
        """Kish's effective number: few if few of them carry the error."""
        if not self._folds[0].whole.model.has_gaps:
            return np.inf
        pairs = zip(self._folds, self._errors[method], strict=True)
        shares = np.concatenate([np.bincount(twins.labels(fold), errors**2) for fold, errors in pairs])
        return float(1 / np.sum((shares / shares.sum()) ** 2))


def _gain_needed(blend: Blend, offer: Blend) -> float:
    if len(offer.solves) > _MOST_SOLVES or offer.parts[-1][0] < _LEAST_WEIGHT:
        return 0.0
    return _WORTH_A_SOLVE if len(offer.solves) > max(len(blend.solves), 1) else _WORTH_A_PART
