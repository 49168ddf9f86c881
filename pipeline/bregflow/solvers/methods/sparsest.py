"""The sparsest x that any of the methods here can find, also where basis pursuit finds another."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bregflow.arrays import Array
from bregflow.solvers.core.gram import gram
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution, Status
from bregflow.solvers.methods.message_passing.vamp import Vamp, priors_for
from bregflow.solvers.methods.reweighted import Reweighted
from bregflow.solvers.methods.search import Search, found
from bregflow.solvers.methods.sparse_fit import sparse_fit

_EVIDENCE = (
    "An exact fit with {k} non-zeros for {m} measurements is all but impossible by chance: if the columns of "
    "A are in general position and the signal's values were not chosen to suit them, x is the signal. It is "
    "no proof that nothing sparser fits, and columns that repeat or depend on a few others allow other fits."
)
_NO_EVIDENCE = (
    "No exact fit was found with fewer non-zeros than there are independent measurements, though one may "
    "exist. x is the answer of basis pursuit."
)
_UNIQUE = "The columns of A are independent, so no other x fits b."
_NOISY = "With noise no fit is exact, so there is no evidence of that kind. x is the estimate of 'auto'."


@dataclass(frozen=True)
class Sparsest(Search):
    """Basis pursuit, then VAMP under each prior, then reweighting, until one gives a sparse exact fit.

    If none does, the answer is that of basis pursuit. So nothing is lost that `auto` recovers.
    """

    title = "sparsest"
    takes_nonnegative = True

    def run(self, problem: Problem, monitor: Monitor) -> Solution:
        from bregflow.solvers import auto  # Imports Numba.

        first = auto.solve(problem, monitor)
        if problem.noise_std:
            return first._replace(note=_NOISY)
        if first.status is Status.INCONSISTENT or not first.x.any():
            return first
        m, n = problem.A.shape
        if m >= n and (spectrum := gram(problem.A)) is not None and len(spectrum.values) == n:
            status = None if first.status is Status.CONVERGED else first.status
            return found(problem, first.x, status, _UNIQUE)._replace(algorithm="basis pursuit")
        monitor.settled = False  # Basis pursuit may have given up its last digits; the others need not.
        for algorithm, candidate in _candidates(problem, monitor, first.x):
            if (x := sparse_fit(problem, candidate)) is not None:
                note = _EVIDENCE.format(k=np.count_nonzero(x), m=m)
                return found(problem, x, note=note)._replace(algorithm=algorithm)
            if monitor.spent:
                break
        status = Status.MAX_ITERATIONS if monitor.spent else None
        last = found(problem, first.x, status, _NO_EVIDENCE)
        return last._replace(algorithm="basis pursuit", may_be_chance=True)


def _candidates(problem: Problem, monitor: Monitor, x: Array) -> Iterator[tuple[str, Array]]:
    """Each method's name and answer, beginning with x, that of basis pursuit."""
    yield "basis pursuit", x
    for prior in priors_for(problem):
        yield f"{Vamp.title} ({prior} prior)", Vamp(prior=prior).run(problem, monitor).x
    yield Reweighted.title, Reweighted().go_on(problem, monitor, x).x
