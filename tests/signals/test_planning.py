import numpy as np
import pytest

import bregflow
from bregflow.signals import planning
from bregflow.signals.recipes import Blend, Plain


def test_the_error_is_not_estimated_on_the_samples_that_chose_the_method(monkeypatch):
    """The choice overfits as far as one can: it learns by heart the samples that it is judged on."""
    learned = {}

    class ByHeart(Plain):
        def fill(self, measured):
            return learned.get(measured.values.tobytes(), super().fill(measured))

    def overfit(probes, *_):
        learned.update({probe.rest.values.tobytes(): probe.whole.values for probe in probes})
        assert not any(probe.errors(ByHeart("linear").fill(probe.rest)).any() for probe in probes)
        return Blend.of(ByHeart("linear"))

    monkeypatch.setattr(planning, "select", overfit)
    walk = np.random.default_rng(0).standard_normal(4000).cumsum()
    (channel,) = bregflow.recover(walk, keep=0.5).channels
    assert learned
    assert channel.estimated.snr_db == pytest.approx(channel.measured.snr_db, abs=1)
