"""Candès, Wakin and Boyd (2008), "Enhancing sparsity by reweighted ℓ1 minimization"."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bregflow.arrays import Array
from bregflow.regularizers import L1
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status
from bregflow.solvers.core.validation import check_options
from bregflow.solvers.methods.search import Search, found
from bregflow.solvers.methods.sparse_fit import sparse_fit

# The paper's least ε is this for entries of about 1. Here it is relative to the largest entry.
_LEAST_EPSILON = 1e-3
# The paper's rank is meant for m well below n. It reaches m at m/n = 0.78, where ε is then the least entry of
# x, and the weights hold x to its support. At m/n = 0.8 and 0.9, fractions of 0.4 to 0.6 recover alike.
_LAST_RANK = 0.5


@dataclass(frozen=True)
class Reweighted(Search):
    """Basis pursuit, then up to `reweightings` times again with the weights 1/(|x| + ε) of the last x.

    An iteration is one such solve. It stops early at a sparse fit, or once x no longer changes. Left out,
    `epsilon` follows the paper's adaptive rule. With noise each solve is BPDN, at the paper's radius.
    """

    title = "reweighted ℓ1 minimization"
    takes_nonnegative = True
    reweightings: int = 8
    epsilon: float | None = None

    def __post_init__(self) -> None:
        check_options(self, positive=["epsilon"], whole=["reweightings"])

    def run(self, problem: Problem, monitor: Monitor) -> Solution:
        return self.go_on(problem, monitor, None)

    def go_on(self, problem: Problem, monitor: Monitor, x: Array | None) -> Solution:
        """Reweight from this x, or from that of basis pursuit."""
        from bregflow.solvers import auto  # Imports Numba.

        m, solves = len(problem.b), self.reweightings + (x is None)
        radius = (problem.noise_std or 0.0) * math.sqrt(m + 2 * math.sqrt(2 * m))
        plain = replace(problem, noise_std=None, radius=radius)
        monitor.allow(solves)
        for left in reversed(range(solves)):
            weighted = plain if x is None else replace(plain, regularizer=self._norm(problem, x), start=None)
            before, (x, _, status, *_) = x, auto.solve(weighted, Monitor(weighted))
            sparse = None if radius else sparse_fit(problem, x)
            limit = monitor.step(x if sparse is None else sparse)
            if sparse is not None:
                return found(problem, sparse)
            if status in (Status.INCONSISTENT, Status.DIVERGED):
                return found(problem, x, status)
            same = before is not None and np.abs(x - before).max() <= problem.tol * np.abs(x).max()
            if problem.out_of_time or (limit and left and not same):
                return found(problem, x, limit)
            if same or not x.any():
                break
        assert x is not None
        return found(problem, x)

    def _norm(self, problem: Problem, x: Array) -> L1:
        """The adaptive ε is the size of the entry of rank m/(4·ln(n/m)), or of rank m/2 if that is less."""
        (m, n), sizes = problem.A.shape, np.abs(x)
        rank = math.ceil(min(m / (4 * math.log(n / m)), _LAST_RANK * m)) if m < n else n
        epsilon = self.epsilon or max(np.sort(sizes)[-rank], _LEAST_EPSILON * sizes.max())
        return L1(epsilon / (sizes + epsilon), problem.traits.nonnegative)
