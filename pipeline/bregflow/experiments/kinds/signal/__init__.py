"""`kind = "signal"`: recover one recording or a folder, or sweep simulated measurements of them."""

from bregflow.experiments.kinds.signal.kind import KIND
from bregflow.experiments.kinds.signal.views import View, view

__all__ = ["KIND", "View", "view"]
