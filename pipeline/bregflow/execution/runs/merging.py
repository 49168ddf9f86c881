"""Joining runs into one store. A trial that several have is taken once, from the first."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from bregflow.errors import InputError
from bregflow.execution.runs.redo import copy_part, note_undigested
from bregflow.execution.runs.runner import aggregate
from bregflow.experiments.places import check_store
from bregflow.experiments.run import Run, open_run
from bregflow.experiments.spec.changes import differences, redo_advice
from bregflow.experiments.spec.loading import load_spec
from bregflow.store import damage, nodes
from bregflow.store.lease import Lease
from bregflow.store.ledger import Ledger, Planned
from bregflow.store.nodes import METADATA
from bregflow.store.objects import Location, Objects


def merge(sources: Sequence[Location], target: Location) -> tuple[Run, int]:
    """Add the runs at `sources` to a new or existing store. Returns it, and the number of rows added.

    Blocks go in before the piece of the plan that names them, so a merge that is cut short can be repeated.
    """
    runs, ledger = [open_run(source) for source in sources], Ledger(target)
    for run in runs:
        _refuse_nesting(run.ledger.store, ledger.store)
    check_store(ledger)
    _refuse_conflicts(runs, ledger)
    with Lease(ledger.store):
        ledger.refresh(anew=True)
        _refuse_conflicts(runs, ledger)
        ledger.create(runs[0].spec.as_json())
        before = ledger.rows_done
        for run in runs:
            _copy_groups(run, ledger.store)
        # Results first: what one run has only planned, another may have finished.
        for finished, run in itertools.product((True, False), runs):
            plan = [
                entry for id_, entry in run.ledger.planned.items() if (id_ in run.ledger.whole) == finished
            ]
            for _, piece in itertools.groupby(plan, lambda entry: entry.origin):
                _add(run, list(piece), ledger)
        note_undigested(ledger)
        merged = Run(ledger)
        aggregate(merged.spec, ledger)
    return merged, ledger.rows_done - before


def _refuse_nesting(source: Objects, target: Objects) -> None:
    one, other = (Path(s.location).resolve() if s.is_local else Path(s.location) for s in (source, target))
    if one.is_relative_to(other) or other.is_relative_to(one):
        raise InputError(
            f"the output {target.name} overlaps the input {source.name}; "
            "to add to a run, give it as the output only"
        )


def _refuse_conflicts(runs: Sequence[Run], target: Ledger) -> None:
    ledgers = [target, *(run.ledger for run in runs)]
    specs = [(ledger.store.name, load_spec(spec)) for ledger in ledgers for spec in ledger.specs]
    for (first, old), (second, new) in itertools.combinations(specs, 2):
        may_differ = runs[0].kind.joinable | new.growing
        if found := [text for text in differences(new, [old]) if text.partition(" is ")[0] not in may_differ]:
            causes = (
                "; ".join(found).replace("in the store", f"in {first}").replace("in the spec", f"in {second}")
            )
            hint = (
                f"; to join them, first run one again with {flags}"
                if (flags := redo_advice(new, [old]))
                else ""
            )
            raise InputError(f"these runs are different experiments: {causes}. Nothing was changed{hint}")
    records: dict[str, tuple[str, nodes.Json]] = {}
    for store, group in itertools.product((ledger.store for ledger in ledgers), runs[0].kind.groups):
        keys = [f"{group}/{name}/{METADATA}" for name in store.children(group) if name != METADATA]
        for key, record in zip(keys, map(nodes.decode_group, store.read(keys)), strict=True):
            if record and (earlier := records.setdefault(key, (store.name, record)))[1] != record:
                raise InputError(
                    f"{earlier[0]} and {store.name} differ in {record.get('file', key)}, so their results "
                    "cannot be joined. Nothing was changed"
                )


def _copy_groups(run: Run, target: Objects) -> None:
    source = run.ledger.store
    for found in damage.in_groups(source, run.kind.groups):
        raise nodes.DamageError(f"{found} in {source.name}; run its spec again to repair it, and then merge")
    for group in run.kind.groups:
        # The deepest first, because a node's metadata vouches for what is under it.
        for key in sorted(
            source.sizes(group).keys() - target.sizes(group).keys(), key=lambda k: -k.count("/")
        ):
            target.write({key: source.read([key])[0] or b""})


def _add(run: Run, piece: Sequence[Planned], ledger: Ledger) -> None:
    """Add what is new in part of one piece of a run's plan."""
    source, new = run.ledger, []
    parts = list(run.kind.unplanned([entry.block for entry in piece], ledger))
    for entry, part in zip(piece, parts, strict=True):
        if part is not None:
            new.append(ledger.revised(part[0]))
            part = new[-1], part[1]
        elif entry.block.id in ledger.planned and entry.block.id not in ledger.whole:
            part = entry.block, range(entry.block.rows)
        if part is not None and entry.block.id in source.whole:
            copy_part(source, entry, part, ledger.store)
    if new:
        ledger.extend(piece[0].spec, new, piece[0].origin)
    else:
        ledger.refresh()
