"""`--redo`: dropping a solver's trials from a store, so that they are planned and computed again."""

import logging
from collections.abc import Collection, Sequence

from bregflow.errors import InputError
from bregflow.experiments.kind import Part, Spec
from bregflow.experiments.plugins.names import redo_flags
from bregflow.experiments.search import segments
from bregflow.experiments.spec.changes import redone
from bregflow.experiments.spec.loading import kind_of, load_spec
from bregflow.experiments.spec.sweep import SweepSpec
from bregflow.experiments.spec.validation import suggest
from bregflow.store import blocks, damage
from bregflow.store.columns import split_rows
from bregflow.store.ledger import Ledger, Planned
from bregflow.store.nodes import digest
from bregflow.store.objects import Objects
from bregflow.store.summary import discard_summary

_log = logging.getLogger(__name__)


def checked_labels(redo: str | Sequence[str] | None, spec: Spec) -> list[str]:
    """The labels that `redo` names, which must be the spec's."""
    if not redo:
        return []
    labels = list(redo) if isinstance(redo, list | tuple | set) else [redo]
    if not isinstance(spec, SweepSpec):
        raise InputError(f"--redo is for sweeps and tables; run a {spec.kind} spec into a new store instead")
    for label in labels:
        if label not in spec.labels:
            raise InputError(f"--redo: the spec has no solver {label!r}; {suggest(label, spec.labels)}")
    return [label for label in spec.labels if label in labels]


def note_undigested(ledger: Ledger, but: Collection[str] = ()) -> None:
    """Say which stored trials cannot be told from those of an edited plug-in."""
    sweeps = (spec for spec in map(load_spec, ledger.specs) if isinstance(spec, SweepSpec))
    if labels := {label for spec in sweeps for label in spec.plugins.keys() - {*spec.plugin_digests, *but}}:
        _log.warning(
            f"Note: {ledger.store.name} has trials with no digest of their plug-in's code, so an edit cannot "
            f"be noticed. If there was one, run its spec with {redo_flags(sorted(labels))}."
        )


def copy_part(source: Ledger, planned: Planned, part: Part, target: Objects) -> None:
    """Store some or all of the rows of a whole block as a block of their own."""
    (block, places), written = part, source.whole[planned.block.id]
    if list(places) == list(range(planned.block.rows)):
        blocks.copy_block(source.store, written, target, block.id)
        return
    rows, spec = blocks.read_rows(source.store, written), load_spec(planned.spec)
    frame, vectors = split_rows([rows[place] for place in places])
    partial, seconds = kind_of(spec).partial(spec, frame), written.seconds * len(places) / len(rows)
    blocks.write_block(
        target, block, frame, vectors, partial=partial, seconds=seconds, finished=written.finished
    )


def drop_trials(ledger: Ledger, spec: Spec, labels: Sequence[str]) -> None:
    """Replace each block that has trials of those labels by a copy of its other rows.

    The copies count only once one piece of the plan names them all, and the old blocks are deleted after
    that. So a driver that is killed leaves the store with all of the old trials or with none.
    """
    revision, done = digest([ledger.pieces, labels, list(ledger.planned)]), ledger.rows_done
    replaced: dict[str, blocks.Block | None] = {}
    for id_, planned in ledger.planned.items():
        part = segments.without(planned.block, labels)
        if part is None:
            replaced[id_] = None
        elif part[0].rows < planned.block.rows:
            replaced[id_] = kept = ledger.revised(part[0], revision)
            if id_ in ledger.whole:
                copy_part(ledger, planned, (kept, part[1]), ledger.store)
    specs = [redone(load_spec(stored), labels, spec).as_json() for stored in ledger.specs]
    if not replaced and specs == ledger.specs:
        return
    for revised in specs:  # a table's earlier sizes may have options that a new method does not take
        load_spec(revised)
    discard_summary(ledger)
    ledger.replace(spec.as_json(), revision, replaced, specs)
    if not ledger.replaced.issuperset(replaced):
        raise InputError(f"another run has just changed {ledger.store.name}; run the same command again")
    damage.discard_replaced(ledger)
    _log.warning(
        f"Dropped {done - ledger.rows_done:,} trials of {', '.join(labels)}. "
        "If this run is stopped, resume it without --redo."
    )
