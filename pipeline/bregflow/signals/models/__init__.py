"""Measurement models, by their names in a spec. A new one is a subclass of `Model` and a line here."""

from bregflow.signals.models import clipped, missing, projections
from bregflow.signals.models.base import Model

MODELS: dict[str, type[Model]] = {
    "samples": missing.MissingSamples,
    "projections": projections.RandomProjections,
    "fourier": projections.FourierCoefficients,
    "clipped": clipped.Clipped,
}
