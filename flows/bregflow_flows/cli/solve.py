"""`bregflow solve`: a sparse problem from files."""

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from bregflow.errors import InputError, RunError
from bregflow_flows.cli import file_options as files
from bregflow_flows.cli.run_options import Scheduler

if TYPE_CHECKING:
    from bregflow.solvers.core.result import Result


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="Holds A and b, or A alone.")],
    out: Annotated[
        Path,
        Option("--output", "-o", metavar="OUT", help="For x: .npy, .npz, .mat, .mtx, .csv, .tsv or .zarr."),
    ],
    b_file: Annotated[
        Path | None, Argument(metavar="[B_FILE]", help="Holds b: a column for each problem.")
    ] = None,
    method: Annotated[
        str, Option(metavar="NAME", help="auto, or one such as bregman, lbfgs or omp.")
    ] = "auto",
    noise_std: Annotated[
        str | None, Option(metavar="NUMBER|auto", help="The deviation of each measurement's noise.")
    ] = None,
    nonnegative: Annotated[bool, Option("--nonnegative", "--non-negative", help="Require x ≥ 0.")] = False,
    tol: Annotated[
        float | None, Option(help="The relative residual and gap to reach [default: 1e-8].")
    ] = None,
    max_iterations: Annotated[int | None, Option(metavar="N", help="[default: the method's own]")] = None,
    alpha: Annotated[float | None, Option(help="Minimize ‖x‖₁ + ‖x‖²/(2α) instead.")] = None,
    mu: Annotated[float | None, Option(help="The papers' μ.")] = None,
    step: Annotated[float | None, Option(help="The papers' δ.")] = None,
    smoothing: Annotated[float | None, Option(help="The width of Huber's function.")] = None,
    sparsity: Annotated[
        int | None, Option(metavar="K", help="The most non-zeros for a greedy method.")
    ] = None,
    penalty: Annotated[float | None, Option(help="For --method lasso.")] = None,
    radius: Annotated[float | None, Option(help="For --method bpdn.")] = None,
    refine: Annotated[bool, Option(help="Go on from a named method's last iterate to a certificate.")] = True,
    variable: Annotated[
        list[str] | None,
        Option(metavar="A=NAME|b=NAME", help="The array to take as A or b. Repeat for both."),
    ] = None,
    column: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A column of b, by name or number from 1. Repeat for more."),
    ] = None,
    encoding: files.Encoding = None,
    delimiter: files.Delimiter = None,
    decimal: files.Decimal = None,
    header: files.Header = None,
    workers: Annotated[
        int | None,
        Option(min=0, metavar="N", help="Processes for many right-hand sides [default: as repays]."),
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Minimize ‖x‖₁ subject to Ax = b, and write x.

    A solve that does not converge exits with status 1, and writes its last x all the same.
    """
    from bregflow.execution.right_hand_sides import solve_columns
    from bregflow.files import ReadOptions, check_array_output, write_array
    from bregflow.files.problem import read_system
    from bregflow.regularizers import L1
    from bregflow.solvers.dispatch import Request
    from bregflow.solvers.options import SolverOptions

    own = {"alpha": alpha, "mu": mu, "step": step, "smoothing": smoothing, "sparsity": sparsity}
    own |= {"penalty": penalty, "radius": radius}
    options = SolverOptions(method, tol, max_iterations, _noise(noise_std), refine=refine, **own)
    check_array_output(out, [file, b_file])
    reading = ReadOptions(
        column=tuple(column or ()), encoding=encoding, delimiter=delimiter, decimal=decimal, header=header
    )
    system = read_system(file, b_file, tuple(variable or ()), reading)
    for note in system.notes:
        print(f"note: {note}", file=sys.stderr)
    request = Request(options, L1(nonnegative=nonnegative))
    with _showing_progress():
        result = solve_columns(system.A, system.b, request, workers, scheduler, progress=True)
    write_array(out, result.x, "x", [file, b_file])
    print(_summary(result))
    if not result.converged:
        raise RunError(f"{_advice(result)}. {out} holds the last x, which is not a solution")


@contextmanager
def _showing_progress() -> Iterator[None]:
    """Put on standard error the line that a long solve logs every few seconds."""
    log, handler = logging.getLogger("bregflow.solve"), logging.StreamHandler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)


def _advice(result: "Result") -> str:
    """The solver's message, in the command's own terms."""
    if result.status == "inconsistent":
        return "no x fits b as closely as asked; if b is noisy, give a --noise-std that covers the noise"
    message = result.message.replace("noise_std", "--noise-std").replace("max_iterations", "--max-iterations")
    message = message.replace("Give tol", "Give --tol").replace("raise tol", "raise --tol")
    return message.rstrip(".")


def _noise(text: str | None) -> float | Literal["auto"] | None:
    if text is None:
        return None
    try:
        return "auto" if text.lower() == "auto" else float(text)
    except ValueError:
        raise InputError(f"--noise-std is {text!r}; give a number such as 0.03, or auto") from None


def _summary(result: "Result") -> str:
    """A line for each fact. With many right-hand sides, the residual and the gap are the worst."""
    columns = result.columns or (result,)
    certified = "yes" if result.certified else "no"
    if result.columns:
        certified = f"{sum(column.certified for column in columns)} of {len(columns)}"
    counts = [int((column.x != 0).sum()) for column in columns]
    spread = f"{min(counts)}" if min(counts) == max(counts) else f"{min(counts)} to {max(counts)}"
    facts = {
        "status": result.status,
        "certified": certified,
        "algorithm": result.algorithm,
        "non-zeros": f"{spread} of {len(result.x)}",
        "l1 norm": None if result.columns else f"{abs(result.x).sum(dtype=float):.12g}",
        "residual": f"{result.residual:.1e}",
        "gap": f"{result.gap:.1e}" if not math.isnan(result.gap) else None,
        "noise std": None if result.noise_std is None else f"{result.noise_std:.4g}",
        "iterations": result.iterations,
        "products": result.products,
    }
    return "\n".join(f"{name:<11}{value}" for name, value in facts.items() if value is not None)
