"""`bregflow report`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    stores: Annotated[list[str], typer.Argument(metavar="STORE...", help="Stores, or folders of them.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="A .html, .png, .svg or .pdf file.")],
    view: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_URL", help="The view to draw or open at, such as comparison, or its URL."
        ),
    ] = None,
) -> None:
    """Write one HTML file that works offline, or a figure for print."""
    from bregflow.dashboard.report import write_report

    write_report(stores, output, view)
    print(f"Report: {output}")
