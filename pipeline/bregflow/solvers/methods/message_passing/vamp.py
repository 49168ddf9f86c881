"""Vector approximate message passing, under a prior that it learns. `noise/vamp.py` has the iteration.

Rangan, Schniter and Fletcher (2019), "Vector approximate message passing"; Fletcher and Schniter (2017),
"Learning and free energies for vector approximate message passing".
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.operators import Operator
from bregflow.solvers.core.gram import gram
from bregflow.solvers.core.matrix import Matrix
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.methods.search import Iterate, IterativeSearch
from bregflow.solvers.noise.prior import GaussianMixture, OneMagnitude, denoise
from bregflow.solvers.noise.vamp import Denoiser, passes, with_unit_columns
from bregflow.theory.transition import critical_rho

PRIORS = ("centred", "mixture", "signs")
# Exact data are given noise of this fraction of the tolerance, which keeps every variance above zero.
_NOISE_FLOOR = 0.01
# Signs are recovered up to about this multiple of what basis pursuit recovers, so their prior starts there.
_SIGNS_REACH = 1.15


def _with_even_columns(A: Matrix) -> tuple[Matrix, Array | float]:
    """A stored matrix with its columns divided by their lengths, and those. An operator stays as it is."""
    return (A, 1.0) if isinstance(A.raw, Operator) else with_unit_columns(A)


def priors_for(problem: Problem) -> tuple[str, ...]:
    """The priors that VAMP can use here: none if the eigenvectors of AAᴴ are out of reach."""
    if gram(_with_even_columns(problem.A)[0]) is None:
        return ()
    return PRIORS[:2] if problem.b.dtype.kind == "c" else PRIORS


@dataclass(frozen=True)
class Vamp(IterativeSearch):
    """A linear estimate and an entrywise posterior mean take turns, and EM fits the prior at each turn.

    The `prior` is a point mass at zero, and "centred" Gaussians of many widths, which suit values of any
    range; or a "mixture" of a few with free means, for values that cluster; or "signs", for real values ±μ.
    """

    title = "vector approximate message passing"
    takes_nonnegative = True
    patience = 50
    prior: str = "centred"

    def __post_init__(self) -> None:
        if self.prior not in PRIORS:
            raise InputError(f"prior is {self.prior!r}; use one of {', '.join(PRIORS)}")

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        # Scaling the columns would scatter values that cluster.
        A, lengths = _with_even_columns(problem.A) if self.prior == "centred" else (problem.A, 1.0)
        if (spectrum := gram(A)) is None:
            if not problem.first_descent.any():
                return
            raise InputError(
                f"method 'vamp' decomposes AAᴴ, and A of shape {A.shape} is too large for that unless its "
                "rows are orthonormal; use 'amp' or 'reweighted'"
            )
        floor = _NOISE_FLOOR * problem.tol * problem.size / A.shape[0] ** 0.5
        noisy = replace(problem, noise_std=problem.noise_std or floor)
        for each in passes(noisy, A, spectrum, self._denoiser(problem), steady=True):
            x, variance = each.posterior
            yield Iterate(x / lengths, problem.b - A.forward(x), variance**0.5)

    def _denoiser(self, problem: Problem) -> Denoiser:
        if self.prior != "signs":
            return denoise if self.prior == "centred" else GaussianMixture().denoise
        if problem.b.dtype.kind == "c":
            raise InputError("the prior 'signs' is for real x; use 'centred' or 'mixture'")
        delta = min(problem.A.shape[0] / problem.A.shape[1], 1.0)
        return OneMagnitude(min(_SIGNS_REACH * delta * critical_rho(delta), 0.5)).denoise
