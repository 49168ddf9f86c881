"""The methods by name. To add one, write its file and list it here."""

from dataclasses import dataclass, replace

from bregflow.solvers.core.method import Method
from bregflow.solvers.core.monitor import Monitor
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.core.result import Solution
from bregflow.solvers.core.validation import check_options
from bregflow.solvers.methods import denoising, reweighted, sparsest
from bregflow.solvers.methods.bregman import bb, cg, iteration, kicking, lbfgs, linearized, nesterov
from bregflow.solvers.methods.greedy import cosamp, htp, niht, omp
from bregflow.solvers.methods.message_passing import amp, vamp


@dataclass(frozen=True)
class Auto(Method):
    """The first algorithm in the table of `bregflow.solvers.auto` that suits the problem."""

    title = "auto"
    alpha: float | None = None

    def __post_init__(self) -> None:
        check_options(self, positive=["alpha"])

    def pose(self, problem: Problem) -> Problem:
        return problem if self.alpha is None else replace(problem, alpha=self.alpha)

    def run(self, problem: Problem, monitor: Monitor) -> Solution:
        from bregflow.solvers import auto  # Imports Numba, which reading a spec can do without.

        return auto.solve(problem, monitor)


METHODS: dict[str, type[Method]] = {
    "auto": Auto,
    "bregman": iteration.Bregman,
    "linearized": linearized.Linearized,
    "kicking": kicking.Kicking,
    "bb": bb.BarzilaiBorwein,
    "lbfgs": lbfgs.Lbfgs,
    "nesterov": nesterov.Nesterov,
    "cg": cg.ConjugateGradients,
    "omp": omp.Omp,
    "cosamp": cosamp.Cosamp,
    "niht": niht.Niht,
    "htp": htp.Htp,
    "amp": amp.Amp,
    "vamp": vamp.Vamp,
    "reweighted": reweighted.Reweighted,
    "sparsest": sparsest.Sparsest,
    "lasso": denoising.Lasso,
    "bpdn": denoising.Bpdn,
}
