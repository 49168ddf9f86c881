"""What a structure of signals declares."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from numpy.random import Generator

from bregflow.arrays import Array
from bregflow.instances.structures.norms import NORMS, sides
from bregflow.regularizers import Regularizer
from bregflow.theory.transition import Curve

# The instance's generator for a purpose.
Streams = Callable[[str], Generator]
# The first so many values of its `signal` ensemble.
Values = Callable[[int], Array]


@dataclass(frozen=True)
class Structure(ABC):
    """A subclass is a frozen dataclass, whose fields become keys of `[problem]` and columns of the tables."""

    norm: ClassVar[str] = "l1"
    """What bregflow's methods minimize, as a key of `NORMS`."""
    is_sparse: ClassVar[bool] = False
    """Whether k counts the non-zeros, so that the first j of those drawn are the signal of k = j."""
    provable: ClassVar[bool] = False
    """Whether the norm sums the lengths of blocks of `step` coefficients, and k counts those not zero."""
    free: ClassVar[int] = 0
    """So many blocks come first that the norm and k leave out."""
    k_means: ClassVar[str] = "non-zeros"
    rho_means: ClassVar[str] = "sparsity ρ = k/m"

    @classmethod
    def parameters(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @property
    def facts(self) -> dict[str, Any]:
        """The parameters, as a regularizer or a plug-in is told them."""
        return {key: sides(value) if key == "shape" else value for key, value in vars(self).items() if value}

    @abstractmethod
    def draw(self, n: int, k: int, stream: Streams, values: Values) -> tuple[Array, Array]:
        """The places and values of the non-zeros. On the same streams, a larger k only adds to a signal."""

    def regularizer(self, domain: str, norm: str = "") -> Regularizer | None:
        """Its own, or the one named. None is the methods' default, the ℓ1 norm."""
        return NORMS[norm or self.norm](domain == "nonnegative", **self.facts)

    def theory(self, domain: str) -> str | Curve | None:
        """What the functions of `bregflow.theory` take as their `domain`, if a transition is predicted."""
        return None

    @property
    def theory_name(self) -> str:
        """Whose transition that is."""
        return ""

    def fault(self, n: int, m: int, domain: str) -> str:
        """Why there can be no such instance, if there cannot."""
        return ""

    def basis(self, x0: Array, k: int) -> Array | None:
        """Columns that span all that an oracle must still estimate. None stands for the support of x0."""
        return None

    def coefficients(self, x: Array) -> Array:
        """What the norm measures, for proofs."""
        return x

    def dictionary(self, A: Array) -> Array:
        """The array that takes the coefficients of x to Ax."""
        return A

    def best_k_error(self, n: int, k: int) -> float | None:
        """The relative error of a signal's best k terms, where it has more."""
        return None

    @property
    def step(self) -> int:
        """k is a multiple of this."""
        return 1

    def largest_k(self, n: int) -> int:
        return n

    def freedom(self, k: Any) -> Any:
        """The degrees of freedom that ρ counts. Of numbers or of arrays."""
        return k

    def k(self, rho: float, m: int) -> int:
        """The k that is nearest to a ρ."""
        return self.step * max(1, min(round(rho * m / self.step), m // self.step))

    def rho(self, k: Any, m: Any) -> Any:
        return self.freedom(k) / m
