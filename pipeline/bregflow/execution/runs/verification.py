"""Checking a whole store: every byte against its checksum, and every certificate against its instance."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from bregflow.execution.progress import progress_bar
from bregflow.execution.runs.redo import note_undigested
from bregflow.experiments.plugins.names import redo_flags
from bregflow.experiments.run import Run
from bregflow.experiments.spec.loading import load_spec
from bregflow.store import damage
from bregflow.store.blocks import read_rows
from bregflow.store.damage import Damage

# The end of the name of a vector that is a certificate.
_CERTIFICATE = "_certificate"


@dataclass
class Verification:
    """What is wrong, and how many certificates hold."""

    damage: list[Damage] = field(default_factory=list)
    certificates: int = 0


def verify(run: Run, certificates: bool = True, progress: bool = False) -> Verification:
    """Read everything that the run has finished. Nothing is written."""
    ledger = run.ledger
    findings = Verification([*damage.in_records(ledger), *damage.in_groups(ledger.store, run.kind.groups)])
    note_undigested(ledger)
    digests = {pair for spec in ledger.specs for pair in spec.get("plugin_digests", {}).items()}
    for label, count in Counter(label for label, _ in sorted(digests)).items():
        if count > 1:
            problem = f"mixes {count} versions of the code of {label!r}; add {redo_flags([label])}"
            findings.damage.append(Damage("plan", problem))
    with progress_bar(run.kind.unit, 0, ledger.rows_done, progress) as advance:
        for id_, written in ledger.whole.items():
            if found := damage.in_block(ledger.store, written):
                findings.damage += found
            elif certificates and any(name.endswith(_CERTIFICATE) for name in written.vectors):
                for number, holds in _rechecked(run, id_):
                    findings.certificates += holds
                    if not holds:
                        problem = "has a certificate that does not prove its verdict"
                        findings.damage.append(Damage(f"row {number}", problem, written.path))
            advance(ledger.planned[id_].block.rows)
    return findings


def _rechecked(run: Run, id_: str) -> Iterator[tuple[int, bool]]:
    planned = run.ledger.planned[id_]
    spec = load_spec(planned.spec).kept_in(run.ledger.store)
    for number, row in enumerate(read_rows(run.ledger.store, run.ledger.whole[id_]), planned.first_row):
        if (holds := run.kind.recheck(spec, row)) is not None:
            yield number, bool(holds)
