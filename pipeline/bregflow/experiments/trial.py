"""One solver on one instance: solve, score, and keep the inputs and the output."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bregflow.errors import InputError, RunError
from bregflow.experiments.plugins.calls import ERROR as ERROR
from bregflow.experiments.plugins.calls import TIMEOUT as TIMEOUT
from bregflow.experiments.plugins.calls import Answer, solve_built_in
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.sweep_spec import SolverEntry
from bregflow.instances.instance import Instance, draw_matrix, scatter
from bregflow.instances.recipe import Recipe
from bregflow.store.blocks import Row

# Those of a trial that is judged by proof, with a certificate and without.
PROVED, UNDECIDED = "proved", "undecided"
# Enough of an exception to recognise it.
_LONGEST_MESSAGE = 300
# Warming up solves one easy and one hard problem of this size, to reach every kernel.
_WARM_UP_SIZES = ({"n": 64, "m": 32, "k": 3}, {"n": 64, "m": 32, "k": 24})
# The papers' methods can take seconds over the hard one, and have reached their kernels long before.
_WARM_UP_ITERATIONS = 20


def warm_up_cells(cell: Row) -> Iterator[Row]:
    """Small cells like this one, which need no plug-in."""
    names = {name: "gaussian" if is_plugin(cell[name]) else cell[name] for name in ("matrix", "signal")}
    return (cell | names | sizes | {"seed": 0} for sizes in _WARM_UP_SIZES)


def briefly(entry: SolverEntry) -> SolverEntry:
    """A solver that stops once it is warm."""
    return (
        entry if entry.method == "auto" else entry.model_copy(update={"max_iterations": _WARM_UP_ITERATIONS})
    )


def refuse_unfit(entry: SolverEntry, domain: str) -> None:
    """Raise InputError if the method cannot solve the domain. With b = 0, a solve ends after its checks."""
    options = entry.options | ({"noise_std": 1.0} if entry.options.get("noise_std") == "auto" else {})
    b = np.zeros(2, complex if domain == "complex" else float)
    if cause := solve_built_in(np.eye(2, 4), b, domain, options).message.removeprefix("InputError: "):
        raise InputError(f'solver {entry.label!r} cannot run with domain = "{domain}": {cause}')


def unanswered(status: str, message: str = "", seconds: float = 0.0) -> Row:
    """The outcome of a trial with no solution. It has every column, so that all blocks have the same."""
    row: Row = {"success": False, "status": status, "error": np.nan, "iterations": 0, "products": 0}
    return row | {
        "seconds": seconds,
        "certified": False,
        "message": message[:_LONGEST_MESSAGE],
        "algorithm": "",
    }


def score(instance: Instance, answer: Answer, success_error: float) -> Row:
    """The outcome of a trial."""
    if answer.x is None:
        return unanswered(answer.status, answer.message, answer.seconds)
    with np.errstate(over="ignore", invalid="ignore"):
        distance = float(np.linalg.norm(answer.x - instance.x0) / np.linalg.norm(instance.x0))
    support = np.flatnonzero(answer.x)
    return unanswered(answer.status, seconds=answer.seconds) | {
        "success": distance <= success_error,
        "error": distance,
        "iterations": answer.iterations,
        "products": answer.products,
        "certified": answer.certified,
        "algorithm": answer.algorithm,
        "x_support": support,
        "x_values": answer.x[support],
    }


def solve_and_score(instance: Instance, domain: str, entry: SolverEntry, success_error: float) -> Row:
    """The outcome of one of bregflow's methods."""
    return score(instance, solve_built_in(instance.A, instance.b, domain, entry.options), success_error)


def inputs(instance: Instance, with_matrix: bool) -> Row:
    """What is stored of an instance. Only a dense matrix is ever stored whole."""
    support = np.flatnonzero(instance.x0)
    row = {
        "checksum": instance.checksum,
        "x0_support": support,
        "x0_values": instance.x0[support],
        "b": instance.b,
    }
    return row | {"A": instance.A} if with_matrix and isinstance(instance.A, np.ndarray) else row


def in_own_domain(row: Row) -> Row:
    """A stored row. A block that also holds complex trials stores all its values as complex."""
    if row["domain"] == "complex":
        return row
    return {
        name: value.real.copy() if isinstance(value, np.ndarray) else value for name, value in row.items()
    }


def restore(row: Row, redraw: Callable[[Recipe], tuple[Any, int]] = draw_matrix) -> Instance:
    """The instance that `inputs` stored, with the solution if the row has one."""
    recipe, row = Recipe.of(row), in_own_domain(row)
    if not len(row.get("b", ())):
        raise InputError(f"this trial has no instance, because drawing it failed: {row['message']}")
    if len(row.get("A", ())):
        A = np.asfortranarray(row["A"].reshape(recipe.m, recipe.n))
    else:
        A, checksum = redraw(recipe)
        if checksum != row["checksum"]:
            cause = recipe.matrix if is_plugin(recipe.matrix) else f"NumPy {np.__version__}"
            raise RunError(
                f"{cause} does not draw the matrix that this trial used; restore the version that did (the "
                "store's attributes name NumPy's)"
            )
    x0 = scatter(recipe.n, row["x0_support"], row["x0_values"])
    solved = "x_support" in row and (len(row["x_support"]) > 0 or not np.isnan(row["error"]))
    x = scatter(recipe.n, row["x_support"], row["x_values"]) if solved else None
    return Instance(A, row["b"], x0, row["checksum"], x)
