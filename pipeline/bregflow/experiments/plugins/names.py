"""Telling a plug-in from a built-in name, without importing it."""

import shlex
from collections.abc import Collection, Iterable

from pydantic import BeforeValidator

from bregflow.experiments.spec.validation import choose


def is_plugin(name: object) -> bool:
    return isinstance(name, str) and ":" in name


def redo_flags(labels: Iterable[str]) -> str:
    return " ".join(f"--redo {shlex.quote(label)}" for label in labels)


def _checked(name: object, choices: Collection[str]) -> str:
    form = 'your own is written "package.module:function"'
    if not is_plugin(name):
        try:
            return choose(name, choices)
        except ValueError as error:
            raise ValueError(f"{error}; {form}") from None
    module, _, function = str(name).strip().partition(":")
    if module.endswith(".py") or not all(part.isidentifier() for part in f"{module}.{function}".split(".")):
        raise ValueError(f"{name!r} is not a function's name; {form}, with no folder and no .py")
    if module == "__main__":
        raise ValueError(f"workers cannot import {name!r}; move the function to a module, and name that")
    return f"{module}:{function}"


def one_of_or_plugin(choices: Collection[str]) -> BeforeValidator:
    """Annotates a string as a name in a registry, or that of a plug-in."""
    return BeforeValidator(lambda name: _checked(name, choices))
