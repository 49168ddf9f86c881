"""The `bregflow` command. Each subcommand is the function `command` in the file of its name."""

import atexit
import codecs
import gc
import io
import os
import sys
import unicodedata
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

import bregflow
from bregflow.errors import InputError, RunError
from bregflow.store.secrets import redact
from bregflow_flows import ALLOCATIONS_BETWEEN_COLLECTIONS
from bregflow_flows.cli.plain_help import PlainCommand
from bregflow_flows.launch import prefect_lost

# What each does, and its examples.
COMMANDS = {
    "run": (
        "Run an experiment from a spec, or resume it.",
        "run examples/phase.toml --store runs/phase.zarr",
    ),
    "solve": (
        "Solve a sparse problem from files.",
        "solve problem.mat -o x.npy",
        "solve A.csv b.txt --noise-std auto -o x.csv",
    ),
    "recover": (
        "Fill the missing samples of a recording or image.",
        "recover gauge.csv -o filled.csv",
        "recover loud.wav --declip -o restored.wav",
    ),
    "reconstruct": ("Reconstruct undersampled MRI from its k-space.", "reconstruct kspace.npy -o image.png"),
    "reproduce": ("Rerun the papers' experiments beside the published values.", "reproduce cai-4.1 --quick"),
    "plan": ("Say how many measurements are needed.", "plan --n 512 --k 30", "plan --matrix A.npy --k 30"),
    "examples": ("Copy the example specs into a folder.", "examples specs"),
    "status": ("Show how far a run has got.", "status runs/phase.zarr"),
    "verify": ("Check the integrity of a store.", "verify runs/phase.zarr"),
    "replay": ("Run one stored trial again.", "replay runs/phase.zarr 42"),
    "export": (
        "Write a table of a run as CSV, JSON or Parquet.",
        "export runs/phase.zarr transition -o transition.csv",
    ),
    "merge": ("Join runs made on different machines.", "merge here.zarr there.zarr -o joined.zarr"),
    "report": (
        "Write an HTML report, or a figure for print.",
        "report runs -o report.html",
        "report runs/phase.zarr -o figure.pdf",
    ),
    "dashboard": ("Serve the live app for the runs under a folder.", "dashboard runs --port 8050"),
    "serve": ("Serve the flows on their schedules.", "serve schedules.toml --port 4200"),
    "stack": ("Bring the whole stack up or down on this machine.", "stack up lab --workers 4"),
}
_PLAIN = {"×": "x", "−": "-", "–": "-", "±": "+-", "≤": "<=", "≥": ">=", "≈": "~", "‖": "||", "·": "*"}


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bregflow {bregflow.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Compressed sensing with Bregman methods."""


def _application(chosen: str | None) -> typer.Typer:
    """List every subcommand, but import only the chosen one: their libraries take seconds to load."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name, (summary, *examples) in COMMANDS.items():
        function = import_module(f"{__name__}.{name}").command if name == chosen else lambda: None
        # The backspace keeps the lines from being filled into a paragraph.
        epilog = "\n  bregflow ".join([f"\b\nExample{'s' * (len(examples) > 1)}:", *examples])
        app.command(name, cls=PlainCommand, short_help=summary, epilog=epilog)(function)
    return app


def _spell_out(error: UnicodeError) -> tuple[str | bytes, int]:
    """Stand in for a character that the output's encoding lacks: rho for ρ, l for ℓ, or else its escape."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    if "\udc80" <= character <= "\udcff":  # a byte of a file's name that is no text
        return os.fsencode(character), error.start + 1
    name, plain = unicodedata.name(character, ""), unicodedata.normalize("NFKC", character)
    text = name.split()[-1].lower() if name.startswith("GREEK") else _PLAIN.get(character, plain)
    return text.encode("ascii", "backslashreplace").decode(), error.start + 1


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 when done, 1 when the work failed, 2 on bad input and 130 on Ctrl-C."""
    gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # the interpreter would search every library for garbage as it exits
    codecs.register_error("bregflow", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bregflow")
    try:
        _dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except SystemExit as exit_:
        if prefect_lost.is_set():
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(exit_.code if isinstance(exit_.code, int) else 1)
        raise


def _dispatch(arguments: list[str]) -> None:
    chosen = next((word for word in arguments if not word.startswith("-")), None)
    try:
        _application(chosen)(arguments, prog_name="bregflow")
    except BrokenPipeError:
        # The reader, such as `head`, has all it wants. Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (InputError, RunError, OSError, MemoryError) as error:
        print(f"error: {redact(str(error) or 'out of memory')}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
