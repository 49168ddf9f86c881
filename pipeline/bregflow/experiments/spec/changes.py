"""A spec beside those that a store was planned under: what it inherits, and what it may not change."""

import json
from collections.abc import Collection, Iterator, Sequence

from bregflow.experiments.kind import Spec
from bregflow.experiments.plugins.names import redo_flags
from bregflow.experiments.spec.curves import CurveSpec
from bregflow.experiments.spec.solvers import SolverEntry
from bregflow.experiments.spec.sweep import SweepSpec
from bregflow.instances.structures import DEFAULT
from bregflow.store.nodes import Json

_FORMS = {"plugin_digests": "the code of {!r}", "given_matrices": "the matrix {!r}"}


def _named_methods(spec: Spec) -> list[SolverEntry]:
    """The solvers of a sweep that bregflow could refine. Version 0.1.0 always did, and stored no `refine`."""
    return [entry for entry in spec.solver if entry.is_named_method] if isinstance(spec, SweepSpec) else []


def continuing(spec: Spec, stored: Sequence[Spec]) -> Spec:
    """The spec with `refine` written out: false, unless the store began by refining."""
    if not isinstance(spec, SweepSpec):
        return spec
    earlier = [entry for each in stored for entry in _named_methods(each)]
    began_refined = any("refine" not in entry.options for entry in earlier)
    chosen = {entry.label: entry.options.get("refine", True) for entry in earlier}
    unsaid = (entry for entry in _named_methods(spec) if "refine" not in entry.options)
    said = {e.label: e.model_copy(update={"refine": chosen.get(e.label, began_refined)}) for e in unsaid}
    return spec.model_copy(update={"solver": [said.get(entry.label, entry) for entry in spec.solver]})


def redone(old: Spec, labels: Collection[str], new: Spec) -> Spec:
    """A stored spec, with the options and code that a new one has for those labels."""
    if not (isinstance(old, SweepSpec) and isinstance(new, SweepSpec)):
        return old
    solvers = [(new if entry.label in labels else old).entry(entry.label) for entry in old.solver]
    old = old.model_copy(update={"solver": solvers})
    digests = {label: (new if label in labels else old).plugin_digests.get(label) for label in old.plugins}
    return old.model_copy(update={"plugin_digests": {label: d for label, d in digests.items() if d}})


def _by_place(spec: Spec) -> Json:
    """The values to compare. A place that only one of two specs has is no conflict."""
    places: Json = {"problem.structure": DEFAULT}
    if isinstance(spec, CurveSpec):
        places["the pair of axes"] = " and ".join(spec.problem.plane)
    for key, value in spec.as_json().items():
        if key == "solver":
            places[key] = [entry.pop("label") for entry in value]
            places |= {f"solver {label!r}": entry for label, entry in zip(places[key], value, strict=True)}
        elif isinstance(value, dict):
            form = _FORMS.get(key, key + ".{}")
            places |= {form.format(name): inner for name, inner in value.items()}
        else:
            places[key] = value
    return places


def differences(spec: Spec, stored: Sequence[Spec]) -> Iterator[str]:
    """The ways in which `spec` contradicts the stored ones."""
    if stored and stored[0].kind != spec.kind:
        yield f'kind is "{stored[0].kind}" in the store and "{spec.kind}" in the spec'
        return
    now, *earlier = (_by_place(continuing(each, [each])) for each in (spec, *stored))
    for place, new in now.items():
        olds = [places[place] for places in earlier if place in places]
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


def redo_advice(spec: Spec, stored: Sequence[Spec]) -> str:
    """The `--redo` flags that would each remove a conflict."""

    def conflicts(*labels: str) -> int:
        return len(list(differences(spec, [redone(old, labels, spec) for old in stored])))

    labels = spec.labels if isinstance(spec, SweepSpec) else []
    return redo_flags(label for label in labels if conflicts(label) < conflicts())
