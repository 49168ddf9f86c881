"""`bregflow plan`."""

from bisect import bisect_left
from pathlib import Path
from typing import Annotated

import typer

import bregflow
from bregflow.errors import InputError
from bregflow_flows.cli.file_options import Variable

# Shown beside the probability asked for.
_USUAL = (0.5, 0.9, 0.99)
# The formula is not to be trusted further into its tails than this.
_TAIL = 0.001


def _percent(chance: float) -> str:
    if _TAIL <= chance <= 1 - _TAIL:
        return f"{chance:.1%}"
    return f"below {_TAIL:.1%}" if chance < _TAIL else f"above {1 - _TAIL:.1%}"


def _verdict(chance: float, probability: float) -> str:
    if chance >= probability:
        return "recovery can be expected"
    return "recovery cannot be relied on" if chance >= 0.5 else "recovery cannot be expected"


def _most_nonzeros(n: int, m: int, probability: float, domain: str) -> int:
    def too_many(k: int) -> bool:
        return bool(bregflow.theory.success_probability(n, k, m, domain) < probability)

    return bisect_left(range(1, n + 1), True, key=too_many)


def command(
    n: Annotated[int | None, typer.Option("--n", help="The signal's length.")] = None,
    k: Annotated[int | None, typer.Option("--k", help="Its number of non-zeros.")] = None,
    m: Annotated[int | None, typer.Option("--m", help="The number of measurements that you have.")] = None,
    probability: Annotated[float, typer.Option(help="The chance of exact recovery that is wanted.")] = 0.99,
    domain: Annotated[str, typer.Option(help="signed, nonnegative or complex.")] = "signed",
    matrix: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your own matrix, whose rows are the measurements.")
    ] = None,
    variable: Variable = None,
    trials: Annotated[
        int | None,
        typer.Option(min=1, help="With --matrix: the signals to simulate. By default, seconds' worth."),
    ] = None,
) -> None:
    """Say how many measurements basis pursuit needs, and whether M are enough.

    The figures are for noiseless Gaussian measurements. With --m alone, it gives the non-zeros they allow.
    With --matrix, it finds by simulation how many of those rows are needed.
    """
    if matrix is not None:
        from bregflow.experiments.given_matrices import read_file
        from bregflow_flows.cli.plan_matrix import answer

        if k is None:
            raise InputError("with --matrix, give --k, the number of non-zeros")
        A = read_file(matrix, variable and variable.removeprefix("A="))
        if n not in (None, A.shape[1]):
            raise InputError(f"--n is {n}, but {matrix} has {A.shape[1]} columns; is it transposed?")
        probabilities = list(dict.fromkeys([probability, *_USUAL]))
        print("\n".join(answer(A, k, m, probabilities, domain.lower(), trials)))
        return
    if n is None:
        raise InputError("give --n, the signal's length, or --matrix")
    if variable or trials:
        raise InputError("--variable and --trials go with --matrix")
    if k is None and m is None:
        raise InputError("give --k for the measurements needed, --m for the non-zeros allowed, or both")
    theory, domain, wanted = bregflow.theory, domain.lower(), f"{100 * probability:.15g}%"
    needed = theory.measurements_needed(n, 1 if k is None else k, probability, domain)
    lines = []
    if k is not None:
        lines.append(
            f"m = {needed} measurements recover {wanted} of {domain} signals with n = {n} and k = {k}."
        )
        others = (
            f"{p:.0%} with m = {theory.measurements_needed(n, k, p, domain)}"
            for p in _USUAL
            if p != probability
        )
        lines.append(f"Also: {', '.join(others)}.")
    if k is not None and m is not None:
        chance = theory.success_probability(n, k, m, domain)
        lines.append(f"With m = {m}, {_verdict(chance, probability)}: its probability is {_percent(chance)}.")
        if chance < probability:
            lines.append(
                "The limit is that of l1 minimization itself, and tuning its solver does not move it."
            )
    if m is not None:
        most = _most_nonzeros(n, m, probability, domain)
        lines.append(f"m = {m} measurements allow up to k = {most} non-zeros at {wanted}.")
    if not _TAIL <= probability <= 1 - _TAIL:
        lines.append(f"Outside {_TAIL:.1%} to {1 - _TAIL:.1%}, these figures are an extrapolation.")
    print("\n".join([*lines, "This is basis pursuit, with noiseless Gaussian measurements."]))
