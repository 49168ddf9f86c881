"""What a structure of signals declares."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from numpy.random import Generator

from bregflow.arrays import Array
from bregflow.regularizers import Regularizer
from bregflow.theory.transition import Shrinkage

# The instance's generator for a purpose.
Streams = Callable[[str], Generator]
# The first so many values of its `signal` ensemble.
Values = Callable[[int], Array]


@dataclass(frozen=True)
class Structure(ABC):
    """A subclass is a frozen dataclass, whose fields become keys of `[problem]` and columns of the tables."""

    @classmethod
    def parameters(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @abstractmethod
    def draw(self, n: int, k: int, stream: Streams, values: Values) -> tuple[Array, Array]:
        """The places and values of the non-zeros. A nested search takes the first j as a signal of k = j."""

    @abstractmethod
    def regularizer(self, domain: str) -> Regularizer | None:
        """What bregflow's methods minimize. None is their default, the ℓ1 norm."""

    @abstractmethod
    def theory(self, domain: str) -> str | Shrinkage:
        """What the functions of `bregflow.theory` take as their `domain` for these signals."""

    def fault(self, n: int, m: int, domain: str) -> str:
        """Why there can be no such instance, if there cannot."""
        return ""

    @property
    def step(self) -> int:
        """k is a multiple of this."""
        return 1

    def k(self, rho: float, m: int) -> int:
        """The k that is nearest to a ρ."""
        return self.step * max(1, min(round(rho * m / self.step), m // self.step))

    def rho(self, k: Any, m: Any) -> Any:
        """Of numbers or of arrays."""
        return k / m
