"""The registry of kinds, reading a spec, and comparing it with those of a store."""

import os
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from bregflow.errors import InputError
from bregflow.experiments.kind import Kind, Spec
from bregflow.experiments.plugins.names import Origin
from bregflow.experiments.spec.toml import read_toml
from bregflow.experiments.spec.validation import Section, choose, explain

SpecSource = Spec | Mapping[str, Any] | str | os.PathLike[str]

# The module of each, which defines KIND.
KINDS = {
    "phase": "bregflow.experiments.kinds.phase",
    "noise": "bregflow.experiments.kinds.noise",
    "table": "bregflow.experiments.kinds.table",
    "signal": "bregflow.experiments.kinds.signal",
    "mri": "bregflow.experiments.kinds.mri",
}


def kind_of(spec: Spec) -> Kind[Any]:
    return _kind_named(spec.kind)


def _kind_named(name: str) -> Kind[Any]:
    kind: Kind[Any] = import_module(KINDS[name]).KIND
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
        spec: Spec = _kind_named(name).spec_type.model_validate({**table, key: name}, context=Origin(folder))
    except ValidationError as error:
        raise InputError(f"{origin}: {explain(error, table, partial(_home_of, name))}") from None
    return spec


def _tables_in(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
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
