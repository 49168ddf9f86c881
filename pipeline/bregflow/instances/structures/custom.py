"""What is known of a structure that a function of the user's draws: only what the spec says."""

from dataclasses import dataclass

from bregflow.arrays import Array
from bregflow.instances.structures.base import Streams, Structure, Values
from bregflow.instances.structures.block import BlockSparse
from bregflow.instances.structures.norms import BlockSize, Shape


@dataclass(frozen=True)
class Custom(Structure):
    """The parameters are for the function, and for a solver's `regularizer`."""

    block_size: BlockSize | None = None
    shape: Shape | None = None

    k_means = "k"

    @property
    def step(self) -> int:
        return self.block_size or 1

    def fault(self, n: int, m: int, domain: str) -> str:
        return BlockSparse(self.step).fault(n, m, domain)

    def draw(self, n: int, k: int, stream: Streams, values: Values) -> tuple[Array, Array]:
        """For warming solvers up, which runs no plug-in."""
        return BlockSparse(self.step).draw(n, k, stream, values)
