"""`bregflow export`."""

import json
import math
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

import bregflow
from bregflow.errors import InputError
from bregflow_flows.cli.run_options import Store

if TYPE_CHECKING:
    from pandas import DataFrame

    from bregflow.experiments.run import Run


def _pieces(run: "Run", table: str) -> Iterator["DataFrame"]:
    """Trials come a block at a time, so a run of any size fits in memory."""
    if table != "trials" or not run.ledger.rows_done:
        yield run.table(table)
        return
    columns = None
    for frame in run.ledger.frames():
        columns = frame.columns if columns is None else columns
        yield frame.reindex(columns=columns).reset_index()


def _write_csv(pieces: Iterable["DataFrame"], file: TextIO) -> None:
    from bregflow.dashboard.text import spreadsheet_safe

    for place, piece in enumerate(pieces):
        spreadsheet_safe(piece).to_csv(file, header=place == 0, index=False, lineterminator="\n")


def _write_json(pieces: Iterable["DataFrame"], file: TextIO) -> None:
    """A list of records. pandas would round to 15 digits, and JSON has no NaN or infinity."""
    file.write("[")
    for place, record in enumerate(record for piece in pieces for record in piece.to_dict("records")):
        finite = {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in record.items()}
        file.write((",\n" if place else "\n") + json.dumps(finite))
    file.write("\n]\n")


def _write_parquet(pieces: Iterator["DataFrame"], path: Path) -> None:
    from pyarrow import Table, parquet

    first = Table.from_pandas(next(pieces), preserve_index=False)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for piece in pieces:
            writer.write_table(Table.from_pandas(piece, first.schema, preserve_index=False))


def command(
    store: Store,
    table: Annotated[
        str,
        typer.Argument(
            metavar="TABLE", help="trials, cells, transition, or another table of the run, such as paired."
        ),
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .csv, .json or .parquet file.")
    ] = None,
) -> None:
    """Write a table of a run: as CSV on standard output, or to a file."""
    from bregflow.experiments.places import inputs_of
    from bregflow.files.output import atomic_output

    suffix = output.suffix.lower() if output else ".csv"
    if suffix not in (".csv", ".json", ".parquet"):
        raise InputError(f"cannot tell the format of {output}; end its name in .csv, .json or .parquet")
    run = bregflow.open_run(store)
    if not run.progress.complete:
        print(f"The run is incomplete: {run.progress.done:,} of {run.progress.planned:,}.", file=sys.stderr)
    pieces = _pieces(run, table.lower())
    if output is None:
        _write_csv(pieces, sys.stdout)
        return
    with atomic_output(output, inputs_of(run.ledger)) as draft:
        if suffix == ".parquet":
            _write_parquet(pieces, draft)
        else:
            with draft.open("w", encoding="utf-8", newline="") as file:
                (_write_csv if suffix == ".csv" else _write_json)(pieces, file)
