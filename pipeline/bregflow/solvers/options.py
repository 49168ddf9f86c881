"""The scalar options of a solve, checked before anything runs."""

import difflib
import numbers
from dataclasses import dataclass
from typing import Literal

from bregflow.errors import InputError
from bregflow.solvers.methods import METHODS
from bregflow.solvers.validation import checked_number

_PARAMETERS = ("mu", "step", "alpha", "smoothing", "inner_steps")


@dataclass(frozen=True)
class SolverOptions:
    """The arguments of `solve` of the same names. A wrong value or combination raises `InputError`."""

    method: str = "auto"
    tol: float | None = None
    max_iterations: int | None = None
    mu: float | tuple[float, ...] | None = None
    step: float | None = None
    alpha: float | None = None
    smoothing: float | None = None
    inner_steps: int | None = None
    noise_std: float | Literal["auto"] | None = None

    def __post_init__(self) -> None:
        self._check_values()
        self._check_method()

    def _check_values(self) -> None:
        for name in ("tol", "step", "alpha", "smoothing"):
            if (value := getattr(self, name)) is not None:
                checked_number(value, name, zero=name == "smoothing")
        if self.tol is not None and self.tol >= 1:
            raise InputError(f"tol is {self.tol}; it is relative, so it must be below 1")
        for name in ("max_iterations", "inner_steps"):
            value = getattr(self, name)
            whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
            if value is not None and not (whole and value >= 1):
                raise InputError(f"{name} is {value!r}; it must be a whole number ≥ 1")
        if self.mu is not None:
            for mu in self.mu if isinstance(self.mu, tuple) and self.mu else [self.mu]:
                checked_number(mu, "mu")
        if self.noise_std is not None and not (isinstance(self.noise_std, str) and self.noise_std == "auto"):
            checked_number(self.noise_std, 'noise_std, unless "auto",', zero=True)

    def _check_method(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            near = difflib.get_close_matches(str(self.method).lower(), METHODS, n=1)
            hint = f"did you mean {near[0]!r}? " if near else ""
            raise InputError(f"method {self.method!r} is unknown; {hint}The methods are {', '.join(METHODS)}")
        given = {name for name in _PARAMETERS if getattr(self, name)}
        if isinstance(self.mu, tuple):
            given.add("a varying mu")
        if self.step and not self.mu:
            given.add("step without mu")
        for name in sorted(given - METHODS[self.method].takes):
            able = ", ".join(other for other, method in METHODS.items() if name in method.takes)
            raise InputError(f"method {self.method!r} does not take {name}; methods that do: {able}")
        if {"mu", "step", "alpha"} <= given:
            raise InputError("alpha is mu times step, so give at most two of the three")
        if self.method == "auto" and self.alpha and self.noise_std:
            raise InputError(
                "with noise_std, method 'auto' has no alpha; drop it, or name a method like 'lbfgs'"
            )
