"""Building blocks of specs, whose errors name the place and the nearest valid key or value."""

from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

# Far more values than any grid needs; a larger count is a slip that would fill the memory.
_LONGEST_AXIS = 10_000
# Decimals kept of a range's values, so that 0.15 is not 0.15000000000000002.
_AXIS_DECIMALS = 12


class KeyProblem(ValueError):
    """Raised by the validator of a table, to blame one of its keys."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class UnknownKey(KeyProblem):
    """A key that its table does not have, though another may."""

    def __init__(self, key: str, valid: Collection[str]) -> None:
        super().__init__(key, f"unknown key; {suggest(key, valid)}")
        self.valid = valid


def suggest(word: object, choices: Collection[str]) -> str:
    """The nearest choice, if one is near, and all of them."""
    nearest = get_close_matches(str(word).lower(), choices, n=1, cutoff=0.5)
    return (f"did you mean {nearest[0]!r}? " if nearest else "") + f"(valid: {', '.join(choices)})"


def choose(word: object, choices: Collection[str]) -> str:
    """The choice that `word` is, in any letter case."""
    if isinstance(word, str) and word.strip().lower() in choices:
        return word.strip().lower()
    raise ValueError(f"{word!r:.80} is not known; {suggest(word, choices)}")


def one_of(choices: Collection[str]) -> BeforeValidator:
    """Annotates a string as one of the names in a registry."""
    return BeforeValidator(lambda word: choose(word, choices))


def known_keys(table: Mapping[Any, Any], keys: Collection[str]) -> dict[str, Any]:
    """The table with its keys in lower case, if they are all among `keys`."""
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if (name := str(key).lower()) not in keys:
            raise UnknownKey(str(key), keys)
        if name in lowered:
            raise KeyProblem(str(key), "is given twice")
        lowered[name] = value.item() if isinstance(value, np.generic) else value
    return lowered


class Section(BaseModel):
    """A table of a spec: immutable, with no unknown keys."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    @classmethod
    def valid_keys(cls) -> Collection[str]:
        return cls.model_fields

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        return known_keys(table, cls.valid_keys()) if isinstance(table, Mapping) else table


class _Range(Section):
    start: float
    stop: float
    count: int = Field(ge=1, le=_LONGEST_AXIS, strict=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_step(cls, table: Any) -> Any:
        if "step" in table:
            raise KeyProblem("step", "a range takes `count`, the number of values with both ends included")
        return table

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.count == 1 and self.start != self.stop:
            raise KeyProblem(
                "count", f"one value cannot be both {self.start} and {self.stop}; give 2 or more"
            )
        return self


def _axis_values(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        span = _Range.model_validate(value)
        value = np.linspace(span.start, span.stop, span.count).round(_AXIS_DECIMALS)
    if isinstance(value, np.ndarray):
        value = value.tolist()
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values:
        raise ValueError("is an empty list; give at least one value")
    if any(isinstance(entry, bool) for entry in values):
        raise ValueError("cannot be true or false")
    return values


# Annotates a list that may be written as one value, a list, or {start, stop, count}.
AXIS = BeforeValidator(_axis_values)


def _whole_values(value: Any) -> list[Any]:
    values = _axis_values(value)
    return list(dict.fromkeys(map(round, values))) if isinstance(value, Mapping) else values


# The same for counts, whose range is rounded.
WHOLE_AXIS = BeforeValidator(_whole_values)


def explain(error: ValidationError, given: Any, home_of: Callable[[str], str] = lambda _: "") -> str:
    """One line for what is wrong with `given`, such as `problem.delta[2]: ...`. Entries count from 1.

    `home_of` says where an unknown key belongs, if anywhere.
    """
    faults = []
    for fault in error.errors():
        cause = fault.get("ctx", {}).get("error")
        place, node = "", given
        for step in (*fault["loc"], *([cause.key] if isinstance(cause, KeyProblem) else [])):
            if isinstance(step, str):
                place, node = f"{place}.{step}", node.get(step) if isinstance(node, Mapping) else None
            elif isinstance(node, list) and step < len(node):
                place, node = f"{place}[{step + 1}]", node[step]
        if isinstance(cause, UnknownKey) and (home := home_of(cause.key.lower())):
            message = f"{home} (valid here: {', '.join(cause.valid)})"
        elif cause is not None:
            message = str(cause)
        elif fault["type"] == "missing":
            message = "is required"
        elif fault["type"] == "model_type":
            message = f"should be a table of keys, not {fault['input']!r:.80}"
        else:
            message = f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r:.80}"
        faults.append(f"{place[1:]:.120}: {message}" if place else message)
    more = f"; and {len(faults) - 3} more" if len(faults) > 3 else ""
    return "; ".join(faults[:3]) + more
