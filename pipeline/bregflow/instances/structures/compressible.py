"""No zeros: the j-th largest entry has size j^−decay (Candès and Tao 2006), at a random place.

No method recovers such a signal exactly, and k is the number of its terms that an answer is measured against.
The `signal` ensemble gives only signs or phases.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from bregflow.arrays import Array
from bregflow.instances.structures.base import Streams, Structure, Values


@dataclass(frozen=True)
class Compressible(Structure):
    # Beyond this, all but the first few entries are lost to rounding.
    decay: Annotated[float, Field(gt=0, le=20, strict=True)] = 1.5

    k_means = "terms"

    def _sizes(self, n: int) -> Array:
        return np.arange(1.0, n + 1) ** -self.decay

    def draw(self, n: int, k: int, stream: Streams, values: Values) -> tuple[Array, Array]:
        return stream("support").permutation(n), np.sign(values(n)) * self._sizes(n)

    def basis(self, x0: Array, k: int) -> Array:
        return np.asarray(np.arange(len(x0))[:, None] == np.argsort(-np.abs(x0))[:k], float)

    def best_k_error(self, n: int, k: int) -> float:
        sizes = self._sizes(n)
        return float(np.linalg.norm(sizes[k:]) / np.linalg.norm(sizes))
