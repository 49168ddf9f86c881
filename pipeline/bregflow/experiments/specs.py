"""The registry of kinds, reading a spec, and comparing it with those of a store."""

import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from bregflow.errors import InputError
from bregflow.experiments.kind import Kind, Spec
from bregflow.experiments.spec.toml import read_toml
from bregflow.experiments.validation import Table, choose, explain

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
    return _validate(read_toml(source), os.fspath(source), Path(source).parent)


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
        raise InputError(f"{origin}: {explain(error, table, partial(_home_of, name))}") from None
    return spec


def _tables_in(annotation: Any) -> Iterator[type[Table]]:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for inner in get_args(annotation):
        yield from _tables_in(inner)


def _places(kind: str) -> Iterator[tuple[str, Collection[str]]]:
    """The tables of a kind's spec, in words, with their keys."""
    spec_type = _kind_named(kind).spec_type
    yield "at the top, before the first table", spec_type.valid_keys()
    for name, field in spec_type.model_fields.items():
        for table in _tables_in(field.annotation):
            yield f"in the table `{name}`", table.valid_keys()


def _home_of(kind: str, key: str) -> str:
    """In TOML, a line added at the end of a file lands in its last table."""
    for other in sorted(KINDS, key=lambda name: name != kind):
        for place, keys in _places(other):
            if key in keys:
                return f"belongs {place}" if other == kind else f'is a key of kind = "{other}", not "{kind}"'
    return ""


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
