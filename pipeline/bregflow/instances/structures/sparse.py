"""k non-zeros at uniformly random places, recovered by the ℓ1 norm (Donoho and Tanner 2009)."""

from dataclasses import dataclass

from bregflow.arrays import Array
from bregflow.instances.structures.base import Streams, Structure, Values


@dataclass(frozen=True)
class PlainSparse(Structure):
    is_sparse = provable = True

    def draw(self, n: int, k: int, stream: Streams, values: Values) -> tuple[Array, Array]:
        return stream("support").permutation(n)[:k], values(k)

    def theory(self, domain: str) -> str:
        return domain

    @property
    def theory_name(self) -> str:
        return "ℓ1, Donoho–Tanner"
