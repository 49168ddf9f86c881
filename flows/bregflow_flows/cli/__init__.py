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
from bregflow_flows.launch import prefect_lost

COMMANDS = {
    "run": "Run an experiment from a spec, or resume it.",
    "solve": "Solve a sparse problem from files.",
    "recover": "Fill the missing samples of a recording or image.",
    "reconstruct": "Reconstruct undersampled MRI from its k-space.",
    "reproduce": "Rerun the papers' experiments beside the published values.",
    "plan": "Say how many measurements are needed.",
    "examples": "Copy the example specs into a folder.",
    "status": "Show how far a run has got.",
    "verify": "Check the integrity of a store.",
    "replay": "Run one stored trial again.",
    "export": "Write a table of a run as CSV, JSON or Parquet.",
    "merge": "Join runs made on different machines.",
    "report": "Write an HTML report, or a figure for print.",
    "dashboard": "Serve the live app for the runs under a folder.",
    "serve": "Serve the flows on their schedules.",
    "stack": "Bring the whole stack up or down on this machine.",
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
    """Certified compressed sensing with Bregman methods."""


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
    for name, summary in COMMANDS.items():
        function = import_module(f"{__name__}.{name}").command if name == chosen else lambda: None
        app.command(name, short_help=summary)(function)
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
