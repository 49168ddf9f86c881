from bregflow.signals.chunking.stitching import Span as Span
from bregflow.signals.chunking.stitching import SpanSolver

Job = SpanSolver
