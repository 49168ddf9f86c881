"""k non-zeros in whole blocks, recovered by the sum of the blocks' lengths (Eldar and Mishali 2009).

The transition is the statistical dimension of that norm's descent cone (Amelunxen, Lotz, McCoy and Tropp
2014), which is that of ℓ1 with the length of a Gaussian block for the size of a Gaussian entry.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import gammaincc, poch

from bregflow.arrays import Array
from bregflow.instances.structures.base import Streams, Structure, Values
from bregflow.regularizers import GroupL1
from bregflow.theory.transition import Shrinkage


@dataclass(frozen=True)
class BlockSparse(Structure):
    block_size: Annotated[int, Field(ge=1, strict=True)]

    @property
    def step(self) -> int:
        return self.block_size

    def fault(self, n: int, m: int, domain: str) -> str:
        if n % self.block_size:
            return f"block_size = {self.block_size} must divide n = {n}"
        if m < self.block_size:
            return f"m = {m} is less than one block of {self.block_size}; raise delta"
        return 'the group norm has no domain = "nonnegative"; use "signed"' * (domain == "nonnegative")

    def draw(self, n: int, k: int, stream: Streams, values: Values) -> tuple[Array, Array]:
        blocks = stream("support").permutation(n // self.block_size)[: k // self.block_size]
        return (blocks[:, None] * self.block_size + np.arange(self.block_size)).ravel(), values(k)

    def regularizer(self, domain: str) -> GroupL1:
        return GroupL1(self.block_size)

    def theory(self, domain: str) -> Shrinkage:
        # A block's mean square R² has the gamma distribution of this shape, and mean 1.
        a = self.block_size * (1 if domain == "complex" else 0.5)

        def shrinkage(t: Array) -> tuple[Array, Array]:
            """h(t) = E (R − t)₊² and its derivative, from the moments of R beyond t."""
            m0, m1, m2 = (poch(a, p) / a**p * gammaincc(a + p, a * t * t) for p in (0, 0.5, 1))
            return m2 - 2 * t * m1 + t * t * m0, 2 * (t * m0 - m1)

        return shrinkage
