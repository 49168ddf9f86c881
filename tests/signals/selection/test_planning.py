import numpy as np
import pytest

import bregflow
from bregflow.signals.methods.blends import Baseline, Blend
from bregflow.signals.selection import planning


def test_the_error_is_not_estimated_on_the_samples_that_chose_the_method(monkeypatch):
    """The choice overfits as far as one can: it learns by heart the samples that it is judged on."""
    learned = {}

    class ByHeart(Baseline):
        def fill(self, measured):
            return learned.get(measured.values.tobytes(), super().fill(measured))

    def overfit(folds, *_):
        learned.update({fold.training.values.tobytes(): fold.whole.values for fold in folds})
        assert not any(fold.errors(ByHeart("linear").fill(fold.training)).any() for fold in folds)
        return [Blend.of(ByHeart("linear"))]

    monkeypatch.setattr(planning, "select", overfit)
    walk = np.random.default_rng(0).standard_normal(4000).cumsum()
    (channel,) = bregflow.recover(walk, keep=0.5).channels
    assert learned
    assert channel.estimated.snr_db == pytest.approx(channel.measured.snr_db, abs=1)
