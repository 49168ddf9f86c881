"""k non-zeros at uniformly random places, recovered by the ℓ1 norm (Donoho and Tanner 2009)."""

from dataclasses import dataclass

from bregflow.arrays import Array
from bregflow.instances.structures.base import Streams, Structure, Values
from bregflow.regularizers import L1


@dataclass(frozen=True)
class PlainSparse(Structure):
    def draw(self, n: int, k: int, stream: Streams, values: Values) -> tuple[Array, Array]:
        return stream("support").permutation(n)[:k], values(k)

    def regularizer(self, domain: str) -> L1 | None:
        return L1(nonnegative=True) if domain == "nonnegative" else None

    def theory(self, domain: str) -> str:
        return domain
