"""The names of what is the user's own: plug-ins, functions and matrices. Nothing is imported or read."""

import os
import re
import shlex
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from pydantic import BeforeValidator, ValidationInfo

from bregflow.experiments.spec.validation import choose
from bregflow.files.formats import SUFFIXES

# How the name of a function or an array begins. No module or file is called so.
FUNCTION, ARRAY = "<python>:", "<array>"


@dataclass
class Origin:
    """The context in which a spec is validated: its folder, and what it gave in place of names."""

    folder: Path | None = None
    functions: dict[str, Any] = field(default_factory=dict)
    matrices: dict[str, Any] = field(default_factory=dict)


def is_plugin(name: object) -> bool:
    return isinstance(name, str) and ":" in name


def is_given_matrix(name: object) -> bool:
    """Whether it stands for a file or an array."""
    if not isinstance(name, str) or is_plugin(name):
        return False
    return name.startswith(ARRAY) or name.lower().endswith(SUFFIXES)


def redo_flags(labels: Iterable[str]) -> str:
    return " ".join(f"--redo {shlex.quote(label)}" for label in labels)


def _entered(value: object, name: str, entries: dict[str, Any]) -> str:
    """The name of an object, with a number if another has it."""
    names = (name if number == 1 else f"{name}-{number}" for number in count(1))
    return next(each for each in names if entries.setdefault(each, value) is value)


def _checked(name: Any, choices: Collection[str], origin: Origin | None, other_forms: str = "") -> str:
    if callable(name) and origin:
        own = getattr(getattr(name, "func", name), "__name__", type(name).__name__)
        return _entered(name, FUNCTION + re.sub(r"\W", "", own), origin.functions)
    form = f'your own is written "package.module:function"{other_forms}'
    if not is_plugin(name):
        try:
            return choose(name, choices)
        except ValueError as error:
            raise ValueError(f"{error}; {form}") from None
    if name.startswith(FUNCTION):
        return str(name)
    module, _, function = str(name).strip().partition(":")
    if module.endswith(".py") or not all(part.isidentifier() for part in f"{module}.{function}".split(".")):
        raise ValueError(f"{name!r} is not a function's name; {form}, with no folder and no .py")
    if module == "__main__":
        raise ValueError(f"workers cannot import {name!r}; move the function to a module, or pass it")
    return f"{module}:{function}"


def one_of_or_plugin(choices: Collection[str]) -> BeforeValidator:
    """Annotates a string as a name in a registry, or that of a plug-in, which a function may stand for."""
    return BeforeValidator(lambda name, info: _checked(name, choices, info.context))


def one_of_or_matrix(choices: Collection[str]) -> BeforeValidator:
    """The same, where a file or an array will do too. A file is known by its last name, so it may move."""

    def checked(value: Any, info: ValidationInfo) -> str:
        origin: Origin = info.context or Origin()
        if getattr(value, "shape", ()):
            return _entered(value, ARRAY, origin.matrices)
        if isinstance(value, str) and value.startswith(ARRAY):
            return value
        if isinstance(value, os.PathLike) or (
            isinstance(value, str) and value.strip().lower().endswith(SUFFIXES)
        ):
            path = Path(origin.folder or ".", Path(os.fspath(value).strip()).expanduser()).absolute()
            if not is_given_matrix(name := path.name.replace(":", "_")):
                raise ValueError(f"the format of {value} is not known from its extension; save it as .npy")
            if origin.matrices.setdefault(name, path) != path:
                raise ValueError(f"two matrices are called {name}; rename one")
            return name
        return _checked(value, choices, info.context, ", or is a file such as A.npy")

    return BeforeValidator(checked)
