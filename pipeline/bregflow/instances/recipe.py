"""What a random instance is, and the random streams that follow from that alone."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.instances.structures import PARAMETERS

_COLUMNS: Callable[[Mapping[str, Any]], tuple[int, str, str, str, int, int, int, int]]
_COLUMNS = itemgetter("seed", "matrix", "signal", "domain", "n", "m", "k", "trial")


@dataclass(frozen=True)
class Recipe:
    """Everything that decides an instance.

    `nested` leaves k out of the seeds: recipes that differ only in k then share their matrix, and the smaller
    signal is the start of the larger. Otherwise they are independent.
    """

    seed: int
    matrix: str
    signal: str
    domain: str
    n: int
    m: int
    k: int
    trial: int
    nested: bool = False
    # The keys `structure` and its parameters. The default structure has none.
    structure_keys: Mapping[str, Any] = field(default_factory=dict, hash=False)

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> "Recipe":
        """The recipe within a row of a table, which may have other columns too."""
        keys = {key: row[key] for key in ("structure", *PARAMETERS) if key in row}
        return cls(*_COLUMNS(row), nested=row.get("nested", False), structure_keys=keys)

    def seeds(self, purpose: str, trials: Iterable[int]) -> Array:
        """Four words for each of these trials. Stored runs depend on every character of the name."""
        k = "nested" if self.nested else self.k
        before = f"{self.seed}/{self.matrix}/{self.signal}/{self.domain}/{self.n}/{self.m}/{k}/"
        after = f"/{purpose}" + "".join(f"/{self.structure_keys[key]}" for key in sorted(self.structure_keys))
        digests = [
            hashlib.blake2b(f"{before}{trial}{after}".encode(), digest_size=16).digest() for trial in trials
        ]
        return np.frombuffer(b"".join(digests), dtype="<u4").reshape(-1, 4).astype(np.uint32)

    def stream(self, purpose: str) -> np.random.Generator:
        """An independent generator for each purpose."""
        return generator_of(self.seeds(purpose, [self.trial])[0])


def generator_of(seed: Array) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))
