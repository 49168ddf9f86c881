"""Choosing a slice's settings by the error on held-out measurements."""

from dataclasses import replace
from typing import Any

import numpy as np

from bregflow.signals.models.base import Fold
from bregflow.signals.mri.solving import PENALTIES, Image, Settings, descend

# What does best on most scans, and the penalty for one that has nothing to hold out.
USUAL = Settings("wavelet", reweight=True, refine_maps=False, penalty=1e-3)
_ALTERNATIVES: dict[str, Any] = {"refine_maps": True, "regularizer": "tv", "reweight": False}


def completed(given: Settings) -> Settings:
    return replace(USUAL, **{name: value for name, value in vars(given).items() if value is not None})


def held_out_error(fold: Fold, image: Image) -> float:
    return float(np.sum(np.abs(image.kspace(fold.held[0]).ravel() - fold.whole.values[fold.held]) ** 2))


def select(fold: Fold, given: Settings) -> tuple[float, Settings]:
    """The least error, and its settings. Each that is open is changed in turn, and kept if that helps."""
    best = _best_penalty(fold, completed(given))
    for name, value in _ALTERNATIVES.items():
        if getattr(given, name) is None:
            best = min(best, _best_penalty(fold, replace(best[1], **{name: value})), key=lambda pair: pair[0])
    return best


def _best_penalty(fold: Fold, settings: Settings) -> tuple[float, Settings]:
    """One solve passes through every penalty. It ends where the error starts to rise."""
    errors: list[float] = []
    for image in descend(fold.training, settings, PENALTIES):
        errors.append(held_out_error(fold, image))
        if len(errors) - 1 - np.argmin(errors) >= 2:
            break
    return min(errors), replace(settings, penalty=PENALTIES[np.argmin(errors)])
