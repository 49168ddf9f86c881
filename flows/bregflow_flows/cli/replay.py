"""`bregflow replay`."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import typer

import bregflow
from bregflow.errors import RunError
from bregflow_flows.cli.run_options import Store

# A nested trial's outcome includes where its search ended.
_OUTCOME = ("success", "status", "k_failed")
_COMPARED = (*_OUTCOME, "error", "iterations", "products", "seconds", "certified", "algorithm", "message")
_DESCRIBED = (
    "solver",
    "matrix",
    "signal",
    "domain",
    "structure",
    "noise",
    "snr_db",
    "n",
    "m",
    "k",
    "seed",
    "trial",
)


def _text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) and not math.isnan(value) else str(value)


def _is_tie(stored: Mapping[str, Any], again: Mapping[str, Any]) -> bool:
    """Whether two certified solves of one instance disagree on whether the signal is the minimizer."""
    solved = all(each.get("certified") and each["status"] == "converged" for each in (stored, again))
    return solved and "k_failed" not in stored and stored.get("success") != again.get("success")


def command(
    store: Store,
    row: Annotated[int, typer.Argument(metavar="ROW", help="The `row` column of the exported trials.")],
) -> None:
    """Run one stored trial again, and print the result beside the stored one.

    The matrix is drawn again and checked against its checksum. Exits with 1 if the outcome differs,
    other than by the choice between tied minimizers.
    A plug-in that the trial used is run again, from the working directory or PYTHONPATH, unless it has
    been edited since.
    """
    stored, again = bregflow.open_run(store).replay(row)
    print(f"Row {row}: " + ", ".join(f"{name} = {stored[name]}" for name in _DESCRIBED if name in stored))
    print(f"{'':12}{'stored':16} replayed")
    noisy = "snr_db" in stored
    for name in dict.fromkeys(("error",) * noisy + _COMPARED):
        if stored.get(name, "") != "" or again.get(name, "") != "":
            shown = "stable" if noisy and name == "success" else name
            print(f"{shown:12}{_text(stored.get(name)):16} {_text(again.get(name))}")
    if _is_tie(stored, again):
        print("Both answers are certified: the minimum is tied, to the tolerance, and this is another x.")
        return
    if any(stored.get(name) != again.get(name) for name in (*_OUTCOME, "k")):
        raise RunError(
            "the outcome differs from the stored one; compare the versions in the store's attributes"
        )
    print("The outcome matches.")
