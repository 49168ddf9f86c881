"""One solver on one instance: solve, score, and keep the inputs and the output."""

import time
import warnings

import numpy as np

import bregflow
from bregflow.errors import ConvergenceWarning, RunError
from bregflow.experiments.sweep_spec import SolverEntry
from bregflow.instances.instance import Instance, draw_matrix, scatter
from bregflow.instances.recipe import Recipe
from bregflow.store.blocks import Row

# The status of a trial whose solver raised. The others are the solver's own.
ERROR = "error"
# Enough of an exception to recognise it.
_LONGEST_MESSAGE = 300


def solve_and_score(instance: Instance, domain: str, entry: SolverEntry, success_error: float) -> Row:
    """The outcome of a solve. Only the solve is timed, and an exception costs this trial only."""
    options = entry.options
    if domain == "nonnegative":
        options["regularizer"] = bregflow.L1(nonnegative=True)
    row: Row = {"success": False, "status": ERROR, "error": np.nan, "iterations": 0, "products": 0}
    start = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = bregflow.solve(instance.A, instance.b, **options)
    except Exception as error:
        message = f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE]
        return row | {"seconds": time.perf_counter() - start, "certified": False, "message": message}
    seconds = time.perf_counter() - start
    with np.errstate(over="ignore", invalid="ignore"):
        distance = float(np.linalg.norm(result.x - instance.x0) / np.linalg.norm(instance.x0))
    support = np.flatnonzero(result.x)
    return {
        "success": distance <= success_error,
        "status": str(result.status),
        "error": distance,
        "iterations": result.iterations,
        "products": result.products,
        "seconds": seconds,
        "certified": bool(result.certified),
        "message": "",
        "x_support": support,
        "x_values": result.x[support],
    }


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


def restore(row: Row) -> Instance:
    """The instance that `inputs` stored, with the solution if the row has one."""
    recipe = Recipe.of(row)
    if recipe.domain != "complex":
        # A block that also holds complex trials stores all its values as complex.
        row = {
            name: np.real(value).copy() if isinstance(value, np.ndarray) else value
            for name, value in row.items()
        }
    if len(row.get("A", ())):
        A = np.asfortranarray(row["A"].reshape(recipe.m, recipe.n))
    else:
        A, checksum = draw_matrix(recipe)
        if checksum != row["checksum"]:
            raise RunError(
                f"NumPy {np.__version__} does not draw the matrix that this trial used; install the NumPy "
                "version that the store's attributes name"
            )
    x0 = scatter(recipe.n, row["x0_support"], row["x0_values"])
    solved = "x_support" in row and row["status"] != ERROR
    x = scatter(recipe.n, row["x_support"], row["x_values"]) if solved else None
    return Instance(A, row["b"], x0, row["checksum"], x)
