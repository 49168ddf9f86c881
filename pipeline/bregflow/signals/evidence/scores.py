"""Measures of quality, from sums of squares that add up across chunks."""

from dataclasses import dataclass, field

import numpy as np

from bregflow.arrays import Array

# An exact result is reported as this, about the range of double precision, so that tables stay finite.
_EXACT_DB = 300.0


def decibels(signal: float, error: float) -> float:
    if error == 0:
        return _EXACT_DB
    return float(np.clip(10 * np.log10(max(signal / error, 1e-300)), -_EXACT_DB, _EXACT_DB))


@dataclass(frozen=True)
class Score:
    """Sums of squares over `count` samples: the signal about its mean, the error, and each baseline's."""

    count: int = 0
    signal: float = 0.0
    error: float = 0.0
    plain: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, centred: Array, errors: Array, plain: dict[str, Array]) -> "Score":
        squares = {method: float(np.sum(values**2)) for method, values in plain.items()}
        return cls(errors.size, float(np.sum(centred**2)), float(np.sum(errors**2)), squares)

    def __add__(self, other: "Score") -> "Score":
        plain = self.plain | {name: self.plain.get(name, 0.0) + error for name, error in other.plain.items()}
        return Score(self.count + other.count, self.signal + other.signal, self.error + other.error, plain)

    def times(self, weight: float) -> "Score":
        """The sums of squares under a weight. The count stays."""
        plain = {method: weight * error for method, error in self.plain.items()}
        return Score(self.count, weight * self.signal, weight * self.error, plain)

    @property
    def baseline(self) -> str:
        """The baseline of least error."""
        return min(self.plain, key=self.plain.__getitem__)

    @property
    def of_baseline(self) -> "Score":
        return Score(self.count, self.signal, self.plain[self.baseline], self.plain)

    @property
    def snr_db(self) -> float:
        return decibels(self.signal, self.error)

    @property
    def rmse(self) -> float:
        return float(np.sqrt(self.error / self.count))
