"""k non-zeros in whole blocks, recovered by the sum of the blocks' lengths (Eldar and Mishali 2009)."""

from dataclasses import dataclass

import numpy as np

from bregflow.arrays import Array
from bregflow.instances.structures.base import Streams, Structure, Values
from bregflow.instances.structures.norms import BlockSize
from bregflow.theory.other_norms import group_curve
from bregflow.theory.transition import Curve


@dataclass(frozen=True)
class BlockSparse(Structure):
    block_size: BlockSize

    norm, is_sparse, provable = "group", True, True

    @property
    def step(self) -> int:
        return self.block_size

    def fault(self, n: int, m: int, domain: str) -> str:
        if n % self.block_size:
            return f"block_size = {self.block_size} must divide n = {n}"
        return f"m = {m} is less than one block of {self.block_size}; raise it" * (m < self.block_size)

    def draw(self, n: int, k: int, stream: Streams, values: Values) -> tuple[Array, Array]:
        blocks = stream("support").permutation(n // self.block_size)[: k // self.block_size]
        return (blocks[:, None] * self.block_size + np.arange(self.block_size)).ravel(), values(k)

    def theory(self, domain: str) -> Curve:
        return group_curve(self.block_size, domain)

    @property
    def theory_name(self) -> str:
        return f"group norm, blocks of {self.block_size}"
