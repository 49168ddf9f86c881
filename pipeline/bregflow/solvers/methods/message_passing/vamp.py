"""Vector approximate message passing, under a prior that it learns. `noise/vamp.py` has the iteration.

Rangan, Schniter and Fletcher (2019), "Vector approximate message passing"; Fletcher and Schniter (2017),
"Learning and free energies for vector approximate message passing".
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bregflow.errors import InputError
from bregflow.solvers.core.gram import gram
from bregflow.solvers.core.problem import Problem
from bregflow.solvers.methods.column_scale import with_even_columns
from bregflow.solvers.methods.search import Iterate, IterativeSearch
from bregflow.solvers.noise.prior import GaussianMixture, denoise
from bregflow.solvers.noise.vamp import passes

PRIORS = ("centred", "mixture")
# Exact data are given noise of this fraction of the tolerance, which keeps every variance above zero.
_NOISE_FLOOR = 0.01


@dataclass(frozen=True)
class Vamp(IterativeSearch):
    """A linear estimate and an entrywise posterior mean take turns, and EM fits the prior at each turn.

    The `prior` has a point mass at zero, and Gaussians: "centred" ones of many widths, which suit values of
    any range, or a "mixture" of a few with free means, which suits values that cluster.
    """

    title = "vector approximate message passing"
    takes_nonnegative = True
    patience = 50
    prior: str = "centred"

    def __post_init__(self) -> None:
        if self.prior not in PRIORS:
            raise InputError(f"prior is {self.prior!r}; use one of {', '.join(PRIORS)}")

    @staticmethod
    def can_decompose(problem: Problem) -> bool:
        """Whether the eigenvectors of AAᴴ, which the linear estimate needs, are within reach."""
        return gram(with_even_columns(problem.A)[0]) is not None

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        A, lengths = with_even_columns(problem.A)
        if (spectrum := gram(A)) is None:
            if not problem.first_descent.any():
                return
            raise InputError(
                f"method 'vamp' decomposes AAᴴ, and A of shape {A.shape} is too large for that unless its "
                "rows are orthonormal; use 'amp' or 'reweighted'"
            )
        floor = _NOISE_FLOOR * problem.tol * problem.size / A.shape[0] ** 0.5
        noisy = replace(problem, noise_std=problem.noise_std or floor)
        denoiser = denoise if self.prior == "centred" else GaussianMixture().denoise
        for each in passes(noisy, A, spectrum, denoiser, steady=True):
            x, variance = each.posterior
            yield Iterate(x / lengths, problem.b - A.forward(x), variance**0.5)
