"""Arguments and options shared by the subcommands that write or read a run."""

from typing import Annotated

import typer

Store = Annotated[str, typer.Argument(metavar="STORE", help="The path or URL of a run.")]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Processes of the local cluster [default: one a core].")
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        "--cluster",
        metavar="ADDRESS_OR_FILE",
        help="Use this running Dask scheduler, or the cluster that a .toml file describes.",
    ),
]
Untracked = Annotated[bool, typer.Option("--untracked", help="Leave Prefect out, and start sooner.")]
