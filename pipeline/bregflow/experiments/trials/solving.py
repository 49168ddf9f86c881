"""Getting a solver's answer: from one of bregflow's methods or from a plug-in, here or in the child."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bregflow.errors import InputError, RunError
from bregflow.experiments.plugins import bridge
from bregflow.experiments.plugins.calls import Answer, solve_built_in
from bregflow.experiments.plugins.host import SET_UP_SECONDS, CallFailed, TimedOut, host_for
from bregflow.experiments.plugins.names import is_given_matrix, is_plugin
from bregflow.experiments.spec.solvers import SolverEntry
from bregflow.experiments.spec.sweep import SweepSpec
from bregflow.instances.instance import Instance, draw
from bregflow.instances.recipe import Recipe
from bregflow.instances.structures import structure_of
from bregflow.instances.structures.norms import NEEDS
from bregflow.solvers.registry import METHODS
from bregflow.store.blocks import Row
from bregflow.store.nodes import Json

# Warming up solves an easy and a hard problem of about this size, with δ = ½, to reach most kernels.
_SMALL_N, _SMALL_ROWS, _SMALL_RHOS = 64, 8, (0.1, 0.75)
_STAND_INS = {"matrix": "gaussian", "signal": "gaussian", "structure": "custom"}
# The papers' methods can take seconds over the hard one, and have reached their kernels long before.
_WARM_UP_ITERATIONS = 20


def options(entry: SolverEntry, row: Row) -> Json:
    """The keywords of `solve`: what is known of the instance, unless the entry says otherwise."""
    given, told = entry.options, {"noise_std": row.get("noise_std") or None}
    given["regularizer"] = structure_of(row).regularizer(row["domain"], given.get("regularizer", ""))
    return told | ({"sparsity": row["k"]} if METHODS[entry.method].needs_sparsity else {}) | given


def small_cells(cell: Row) -> Iterator[Row]:
    """Cells like this one that take no time, and need no plug-in."""
    step = math.lcm(structure_of(cell).step, _SMALL_ROWS // 2)
    m = step * math.ceil(_SMALL_N / 2 / step)
    small = cell | {"seed": 0, "n": 2 * m, "m": m}
    small |= {key: name for key, name in _STAND_INS.items() if is_plugin(cell.get(key))}
    small |= {"matrix": _STAND_INS["matrix"]} if is_given_matrix(cell["matrix"]) else {}
    small |= {"shape": f"{_SMALL_ROWS}x{2 * m // _SMALL_ROWS}"} if "shape" in cell else {}
    return (small | {"k": structure_of(small).k(rho, m)} for rho in _SMALL_RHOS)


def briefly(entry: SolverEntry) -> SolverEntry:
    """A solver that stops once it is warm."""
    brief = {} if entry.method == "auto" else {"max_iterations": _WARM_UP_ITERATIONS}
    return entry.model_copy(update=brief)


def refuse_unfit(entries: Sequence[SolverEntry], cell: Row) -> None:
    """Raise InputError for a method that cannot solve such a cell. With b = 0, a solve only checks."""
    row: Row = next(small_cells(cell)) | {"noise_std": float("snr_db" in cell)}
    A, b = np.eye(row["m"], row["n"]), np.zeros(row["m"], complex if cell["domain"] == "complex" else float)
    keys = " and ".join(f'{key} = "{cell[key]}"' for key in ("domain", "structure") if key in cell)
    for entry in entries:
        if not is_plugin(entry.method) and entry.options != {"method": "auto"}:
            if (needed := NEEDS.get(norm := entry.options.get("regularizer", ""))) and needed not in cell:
                raise InputError(
                    f'solver {entry.label!r}: regularizer = "{norm}" needs a structure with {needed}'
                )
            given = options(entry, row)
            given |= {"noise_std": 1.0} if given["noise_std"] == "auto" else {}
            if cause := solve_built_in(A, b, given).message.removeprefix("InputError: "):
                hint = '; to ignore the structure, give it regularizer = "l1"' * (
                    (norm or structure_of(cell).norm) != "l1"
                )
                raise InputError(f"solver {entry.label!r} cannot run with {keys}: {cause}{hint}")


def answer(spec: SweepSpec, row: Row, instance: Instance, entry: SolverEntry) -> Answer:
    """A plug-in's fault is its answer. One in bregflow's own code, or of the machine, is raised."""
    built_in = not is_plugin(entry.method)
    try:
        if not built_in:
            return bridge.solve(spec, row, instance, entry)
        if not spec.method_time_limit:
            return solve_built_in(instance.A, instance.b, options(entry, row))
        host = host_for(spec.plugin_path)
        if (key := f"{entry.label}/{row['matrix']}/{row['domain']}") not in host.prepared:
            for cell in small_cells(row):
                small = draw(Recipe.of(cell))
                host.call(SET_UP_SECONDS, solve_built_in, small.A, small.b, options(briefly(entry), cell))
            host.prepared.add(key)
        return host.call(spec.method_time_limit, solve_built_in, instance.A, instance.b, options(entry, row))
    except CallFailed as error:
        if built_in and not isinstance(error, TimedOut):
            raise RunError(f"solver {entry.label!r} broke down: {error}") from None
        return Answer(None, error.seconds, error.status, message=str(error))
