"""The options of a solve, checked before any data is seen."""

import difflib
from dataclasses import fields
from functools import cache
from typing import Any, Literal

import numpy as np

from bregflow.errors import InputError
from bregflow.solvers.core.method import Method
from bregflow.solvers.core.validation import check_options, checked_number, plain
from bregflow.solvers.registry import METHODS

# Both of these ask for what every method does without them.
_NEUTRAL = {"smoothing": 0, "refine": True}


class SolverOptions:
    """The arguments of `solve` of the same names. A wrong value or combination raises `InputError`.

    `own` are the options of the method, of which those that are None count as left out.
    """

    def __init__(
        self,
        method: str = "auto",
        tol: float | None = None,
        max_iterations: int | None = None,
        noise_std: float | Literal["auto"] | None = None,
        **own: Any,
    ) -> None:
        self.name, self.tol, self.max_iterations = method, plain(tol), plain(max_iterations)
        self.noise_std = plain(noise_std)
        check_options(self, positive=["tol"], whole=["max_iterations"])
        if tol is not None and tol >= 1:
            raise InputError(f"tol is {tol}; it is relative, so it must be below 1")
        if noise_std is not None and not (isinstance(noise_std, str) and noise_std == "auto"):
            checked_number(noise_std, 'noise_std, unless "auto",', zero=True)
        given = {
            name: tuple(np.ravel(value).tolist()) if np.ndim(value) else plain(value)
            for name, value in own.items()
            if value is not None and not (np.isscalar(value) and _NEUTRAL.get(name) == value)
        }
        self.method = _method(method, given)
        self.is_plain_auto = method == "auto" and not given
        if method == "auto" and "alpha" in given and noise_std:
            raise InputError(
                "with noise_std, method 'auto' has no alpha; drop it, or name a method like 'lbfgs'"
            )


def option_names() -> list[str]:
    """Every keyword that `SolverOptions` takes with some method."""
    own = (name for method in METHODS.values() for name in _options_of(method))
    return ["method", "tol", "max_iterations", "noise_std", *dict.fromkeys(own)]


@cache
def _options_of(method: type[Method]) -> list[str]:
    return [field.name for field in fields(method)]


def _method(name: str, given: dict[str, Any]) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(
            f"method {name!r} is unknown; {_guess(name, list(METHODS))}The methods are {', '.join(METHODS)}"
        )
    method = METHODS[name]
    for option in sorted(given.keys() - _options_of(method)):
        if able := ", ".join(other for other, each in METHODS.items() if option in _options_of(each)):
            raise InputError(f"method {name!r} does not take {option}; methods that do: {able}")
        names = option_names()
        raise InputError(
            f"option {option!r} is unknown; {_guess(option, names)}The options are {', '.join(names)}"
        )
    if not isinstance(given.get("refine", True), bool | np.bool_):
        raise InputError(f"refine is {given['refine']!r}; it must be true or false")
    if method.needs_sparsity and "sparsity" not in given:
        raise InputError(f"method {name!r} needs sparsity, the number of non-zero entries to look for")
    return method(**given)


def _guess(word: object, names: list[str]) -> str:
    near = difflib.get_close_matches(str(word).lower(), names, n=1)
    return f"did you mean {near[0]!r}? " if near else ""
