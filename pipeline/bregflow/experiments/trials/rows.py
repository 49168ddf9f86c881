"""A trial as a row of the store: its score, its inputs, and the instance that they give back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bregflow.errors import InputError, RunError
from bregflow.experiments.plugins.calls import Answer
from bregflow.experiments.plugins.host import CallFailed
from bregflow.experiments.plugins.names import is_plugin
from bregflow.instances.instance import Instance, draw_matrix, scatter
from bregflow.instances.recipe import Recipe
from bregflow.instances.structures import structure_of
from bregflow.store.blocks import Row

# The statuses of a trial that is judged by proof, with a certificate and without.
PROVED, UNDECIDED = "proved", "undecided"
# A method that keeps k terms cannot beat the best k, so it is allowed this multiple of their error.
TAIL_FACTOR = 2.0
# Whatever the noise or the tail, a success explains half the signal's energy. Answering zero has error 1.
LARGEST_USEFUL_ERROR = 0.5**0.5
# Enough of an exception to recognise it.
_LONGEST_MESSAGE = 300
# It has every column, so that all blocks have the same.
_UNANSWERED: Row = {"success": False, "status": "", "error": np.nan, "iterations": 0, "products": 0}
_UNANSWERED |= {"seconds": 0.0, "certified": False, "message": "", "algorithm": ""}

# Gives the matrix of a recipe, and its checksum.
Redraw = Callable[[Recipe], tuple[Any, int]]


def unanswered(status: str, message: str = "", seconds: float = 0.0) -> Row:
    """The outcome of a trial with no solution."""
    return _UNANSWERED | {"status": status, "seconds": seconds, "message": message[:_LONGEST_MESSAGE]}


def score(instance: Instance, answer: Answer, success_error: float) -> Row:
    """The outcome of a trial."""
    if answer.x is None:
        return unanswered(answer.status, answer.message, answer.seconds)
    with np.errstate(over="ignore", invalid="ignore"):
        distance = float(np.linalg.norm(answer.x - instance.x0) / np.linalg.norm(instance.x0))
    (support,) = answer.x.nonzero()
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


def beside_best_k(row: Row, outcome: Row) -> Row:
    """A signal with a tail is never recovered exactly, so success is an error near the best k terms'."""
    if (best := structure_of(row).best_k_error(row["n"], row["k"])) is None:
        return outcome
    near = outcome["error"] <= min(TAIL_FACTOR * best, LARGEST_USEFUL_ERROR)
    return outcome | {"success": bool(outcome["success"] or near), "best_k_error": best}


def undrawn(error: CallFailed) -> Row:
    """The outcome of a trial whose ensemble, a plug-in, gave no instance."""
    return unanswered(error.status, str(error)) | {"checksum": 0}


def inputs(instance: Instance, with_matrix: bool) -> Row:
    """What is stored of an instance. Only a dense matrix is ever stored whole."""
    (support,) = instance.x0.nonzero()
    row = {"checksum": instance.checksum, "x0_support": support, "x0_values": instance.x0[support]}
    row["b"] = instance.b
    return row | {"A": instance.A} if with_matrix and isinstance(instance.A, np.ndarray) else row


def in_own_domain(row: Row) -> Row:
    """A stored row. A block that also holds complex trials stores all its values as complex."""
    if row["domain"] == "complex":
        return row
    return row | {name: value.real.copy() for name, value in row.items() if isinstance(value, np.ndarray)}


def restore(row: Row, redraw: Redraw = draw_matrix) -> Instance:
    """The instance that `inputs` stored, with the solution if the row has one."""
    recipe, row = Recipe.of(row), in_own_domain(row)
    if not len(row.get("b", ())):
        raise InputError(f"this trial has no instance, because drawing it failed: {row['message']}")
    if len(row.get("A", ())):
        A = np.asfortranarray(row["A"].reshape(recipe.m, recipe.n))
    elif is_plugin(recipe.matrix) and redraw is draw_matrix:
        raise InputError(
            f"this matrix comes from {recipe.matrix}, and reading a store runs no plug-in; run with "
            "store_matrices = true to keep it"
        )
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
