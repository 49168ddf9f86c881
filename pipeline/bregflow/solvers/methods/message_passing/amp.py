"""Approximate message passing with soft thresholding.

Donoho, Maleki and Montanari (2009), "Message-passing algorithms for compressed sensing". For complex x,
Maleki, Anitori, Yang and Baraniuk (2013), "Asymptotic analysis of complex LASSO via complex approximate
message passing".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bregflow.solvers.core.matrix import length
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status
from bregflow.solvers.core.validation import check_options
from bregflow.solvers.methods.column_scale import column_lengths
from bregflow.solvers.methods.search import Iterate, IterativeSearch
from bregflow.theory.transition import curve_point, threshold_where

# The minimax threshold falls to zero at m = n, where nothing would be denoised. It is held from this m/n on.
_LARGEST_DELTA = 0.95
_DIVERGED = "AMP also diverges on matrices that are far from independent entries of mean zero; try 'vamp'."


@dataclass(frozen=True)
class Amp(IterativeSearch):
    """x ← shrink(x + Aᴴz, threshold·‖z‖/√m), and z ← b − Ax + z·(the divergence of that shrinkage)/m.

    Left out, `threshold` is the minimax one for m/n, with which the transition is that of basis pursuit.
    The derivation is for independent entries of mean zero; on other matrices it may diverge.
    """

    title = "approximate message passing"
    takes_nonnegative = True
    patience = 100
    threshold: float | None = None

    def __post_init__(self) -> None:
        check_options(self, positive=["threshold"])

    def run(self, problem: Problem, monitor: Monitor) -> Solution:
        solution = super().run(problem, monitor)
        return solution._replace(note=_DIVERGED) if solution.status is Status.DIVERGED else solution

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        A, lengths = problem.A, column_lengths(problem.A)
        lengths = np.where(lengths > 0, lengths, 1.0)  # x below is for columns of length 1.
        (m, n), is_complex = A.shape, problem.b.dtype.kind == "c"
        domain = "nonnegative" if problem.traits.nonnegative else "complex" if is_complex else "signed"
        threshold = self.threshold or minimax_threshold(min(m / n, _LARGEST_DELTA), domain)
        x, z = problem.zero(), problem.b
        while True:
            observed, level = x + A.backward(z) / lengths, threshold * length(z) / m**0.5
            x = problem.regularizer.prox(observed, level)
            active = np.abs(observed[x != 0])
            divergence = np.sum(1 - level / (2 * active)) if is_complex else len(active)
            residual = problem.b - A.forward(x / lengths)
            z = residual + divergence / m * z
            yield Iterate(x / lengths, residual, length(z))


@lru_cache(maxsize=256)
def minimax_threshold(delta: float, domain: str) -> float:
    """The threshold, in deviations of the effective noise, that recovers the most non-zeros at this m/n."""
    return float(threshold_where(lambda t: curve_point(t, domain)[1], np.asarray(delta)))
