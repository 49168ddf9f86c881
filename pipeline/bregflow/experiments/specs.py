"""The registry of kinds, reading a spec, and comparing it with those of a store."""

import json
import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bregflow.errors import InputError
from bregflow.experiments.kind import Kind, Spec
from bregflow.experiments.validation import choose, explain
from bregflow.files.text import read_text

SpecSource = Spec | Mapping[str, Any] | str | os.PathLike[str]

# Each is the module of that name in this package, which defines KIND.
KINDS = ("phase", "noise", "table", "signal")


def kind_of(spec: Spec) -> Kind[Any]:
    return _kind_named(spec.kind)


def _kind_named(name: str) -> Kind[Any]:
    kind: Kind[Any] = import_module(f"{__package__}.{name}").KIND
    return kind


def load_spec(source: SpecSource) -> Spec:
    """Validate a spec given as a TOML file or a dictionary."""
    if isinstance(source, Spec):
        return source
    if isinstance(source, Mapping):
        return _validate(source, "the spec")
    try:
        return _validate(tomllib.loads(read_text(Path(source))), os.fspath(source), Path(source).parent)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}") from None


def _validate(table: Mapping[str, Any], origin: str, folder: Path | None = None) -> Spec:
    key = next((key for key in table if str(key).lower() == "kind"), "kind")
    try:
        name = choose(table.get(key, "phase"), KINDS)
    except ValueError as error:
        raise InputError(f"{origin}: kind: {error}") from None
    try:
        spec: Spec = _kind_named(name).spec_type.model_validate(
            {**table, key: name}, context={"folder": folder}
        )
    except ValidationError as error:
        raise InputError(f"{origin}: {explain(error, table)}") from None
    return spec


def differences(spec: Spec, stored: Sequence[Spec]) -> Iterator[str]:
    """The ways in which `spec` contradicts the specs that a store was planned under."""
    if stored and stored[0].kind != spec.kind:
        yield f'kind is "{stored[0].kind}" in the store and "{spec.kind}" in the spec'
        return
    earlier = [other.flat() for other in stored]
    for place, new in spec.flat().items():
        olds = [flat[place] for flat in earlier if place in flat]
        if place in spec.free or not olds:
            continue
        if place in spec.growing:
            old = list(dict.fromkeys(value for values in olds for value in values))
            agrees = set(old) <= set(new) or set(new) <= set(old)
        else:
            old = olds[-1]
            agrees = new in olds  # a merged store has several seeds
        if not agrees:
            yield f"{place} is {json.dumps(old)} in the store and {json.dumps(new)} in the spec"
