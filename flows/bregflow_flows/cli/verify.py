"""`bregflow verify`."""

import sys
from typing import Annotated

import typer

import bregflow
from bregflow.errors import RunError
from bregflow_flows.cli.run_options import Store

# A failed disk can spoil thousands of files, and the first few tell the story.
_MOST_LINES = 40


def command(
    store: Store,
    quick: Annotated[bool, typer.Option("--quick", help="Check the checksums only.")] = False,
) -> None:
    """Check every file of a run against its checksum, and every stored certificate against its instance.

    Exits with 1 if anything is damaged, and notes it in the store, so that the run's own command repairs it.
    """
    from bregflow.execution.runs.verification import verify
    from bregflow.store.damage import leave_note

    run = bregflow.open_run(store)
    ledger = run.ledger
    findings = verify(run, certificates=not quick, progress=sys.stderr.isatty())
    if found := findings.damage:
        print(*found[:_MOST_LINES], sep="\n")
        if len(found) > _MOST_LINES:
            print(f"… and {len(found) - _MOST_LINES:,} more")
        first = "" if leave_note(ledger.store, found) else "verify it where it can be written to, and then "
        raise RunError(f"{ledger.store.name} is damaged; to repair it, {first}run its spec again")
    print(
        f"{ledger.store.name} is sound: every checksum matches "
        f"({run.kind.unit}: {ledger.rows_done:,}, blocks: {len(ledger.whole):,})."
    )
    if findings.certificates:
        print(f"{findings.certificates:,} certificates were rechecked, and all hold.")
    if ledger.pending:
        print(f"The run is incomplete: {ledger.rows_planned - ledger.rows_done:,} more are planned.")
