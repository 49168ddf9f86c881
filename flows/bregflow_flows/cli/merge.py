"""`bregflow merge`."""

from typing import Annotated

import typer


def command(
    stores: Annotated[
        list[str], typer.Argument(metavar="STORE...", help="The runs to join, which are only read.")
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="PATH_OR_URL", help="A new store, or a run to add to.")
    ],
) -> None:
    """Join runs made on different machines. They may differ in seed, trials, grid and solvers.

    A trial that several of them have is taken once, from the first.
    """
    from bregflow.execution.runs.merging import merge

    run, added = merge(stores, output)
    ledger = run.ledger
    print(f"Store: {ledger.store.name} ({added:,} {run.kind.unit} added, {ledger.rows_done:,} in all)")
    if ledger.pending:
        print(f"{ledger.rows_planned - ledger.rows_done:,} more are planned; `bregflow run` computes them.")
