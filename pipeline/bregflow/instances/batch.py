"""Drawing the instances of several trials of one cell at once. Each is what its own recipe draws."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.instances.generators import Generators
from bregflow.instances.instance import draw_values
from bregflow.instances.matrices import MATRICES
from bregflow.instances.recipe import Recipe


@dataclass(frozen=True)
class Batch(Recipe):
    """The recipes of `count` trials from `trial` on, for real and plainly sparse signals."""

    count: int = 1

    def stream(self, purpose: str) -> Any:
        return Generators(self.seeds(purpose, range(self.trial, self.trial + self.count)))

    def matrices(self) -> tuple[Array, list[int]]:
        """Those of an ensemble that is `batched`, and their checksums."""
        A, draws = MATRICES[self.matrix].draw(self.stream("matrix"), self.m, self.n, False)
        return A, list(map(_crc32(), draws.reshape(self.count, -1).view(np.uint8)))

    def signals(self) -> Array:
        x, support = np.zeros((self.count, self.n)), self.stream("support").permutation(self.n)[:, : self.k]
        x[np.arange(self.count)[:, None], support] = draw_values(self, self.k)
        return x


@cache
def _crc32() -> Any:
    """The same as zlib's, which is slower than the drawing."""
    from imagecodecs import deflate_crc32

    return deflate_crc32
