"""`bregflow report`."""

from pathlib import Path
from typing import Annotated

import typer

from bregflow.errors import InputError

_Ends = Annotated[tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="The ends of that axis.")]


def command(
    stores: Annotated[list[str], typer.Argument(metavar="STORE...", help="Stores, or folders of them.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .html, .png, .svg or .pdf file.")
    ] = None,
    list_: Annotated[
        bool, typer.Option("--list", help="Name the views, their panels and the solvers.")
    ] = False,
    view: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_URL", help="The view to draw or open at, such as comparison, or its URL."
        ),
    ] = None,
    panel: Annotated[
        str | None, typer.Option(metavar="NAME", help="The one panel to draw, such as transitions.")
    ] = None,
    solver: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="Show only this solver. Give it once for each.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Show only these cells, such as n=400.")
    ] = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="In place of the panel's own.")] = None,
    xlim: _Ends = None,
    ylim: _Ends = None,
    width: Annotated[
        str | None,
        typer.Option(
            "--width", metavar="WIDTH", help="column (3.4 inches, usual for one panel), page or inches."
        ),
    ] = None,
) -> None:
    """Write one HTML file that works offline, or a figure for print."""
    from bregflow.dashboard import plots
    from bregflow.dashboard.catalog import Snapshot
    from bregflow.dashboard.report import write_report

    if list_ == (output is not None):
        raise InputError("give either -o FILE, to write a report, or --list, to see what can be drawn")
    values = {key.strip(): value.strip() for key, _, value in (pair.partition("=") for pair in where or ())}
    if not all(values.values()) or len(values) < len(where or ()):
        raise InputError("--where takes KEY=VALUE, such as n=400, once for each key")
    if output is None:
        print(*plots.listed(plots.narrowed(Snapshot.of(stores), solver or (), values)), sep="\n")
        return
    write_report(
        stores,
        output,
        view,
        panel=panel,
        solvers=solver or (),
        where=values,
        title=title,
        xlim=xlim,
        ylim=ylim,
        width=width,
    )
    print(f"Report: {output}")
