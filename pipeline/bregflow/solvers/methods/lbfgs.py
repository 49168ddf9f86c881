"""L-BFGS on the dual: (2.5) of Yin, "Analysis and generalizations of the linearized Bregman method"."""

from bregflow.solvers.dual.quasi_newton import lbfgs
from bregflow.solvers.methods.ascent import DUAL_OPTIONS, ascend
from bregflow.solvers.methods.base import Method

METHOD = Method(
    lambda problem, _, monitor: ascend(problem, lbfgs, monitor),
    DUAL_OPTIONS,
    lambda problem: problem.has_exact_dual,
)
