"""Instances and answers for a spec, from bregflow's own code or from its plug-ins."""

import socket
import zlib
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError, RunError
from bregflow.experiments import given_matrices
from bregflow.experiments.plugins import calls
from bregflow.experiments.plugins.calls import Answer
from bregflow.experiments.plugins.functions import PACKED
from bregflow.experiments.plugins.host import SET_UP_SECONDS, CallFailed, host_for, release_host
from bregflow.experiments.plugins.names import FUNCTION, is_given_matrix, is_plugin, redo_flags
from bregflow.experiments.spec.solvers import SolverEntry
from bregflow.experiments.spec.sweep import SweepSpec
from bregflow.instances import instance as built_in
from bregflow.instances.given import draw_rows
from bregflow.instances.instance import Instance
from bregflow.instances.recipe import Recipe
from bregflow.instances.structures import structure_of
from bregflow.store.blocks import Row

# Of a call of a plug-in, unless the spec gives `time_limit`.
_DEFAULT_SECONDS = 60.0
_ARGUMENTS = {"matrix": ["m", "n", "rng"], "signal": ["k", "rng"], "structure": ["n", "k", "rng"]}


class CodeChanged(RunError):
    """A plug-in's source is not that which its trials were planned with, so no block can be computed."""


def _offered(row: Row) -> Row:
    """What a solver is told, if it has a parameter of that name."""
    return {name: row.get(name, 0.0) for name in ("k", "domain", "noise_std")} | structure_of(row).facts


def _load(spec: SweepSpec, label: str) -> str:
    """Have a plug-in ready in this thread's host, and give the digest of its code."""
    host, name = host_for(spec.plugin_path), spec.plugins[label]
    if not name.startswith(FUNCTION):
        return host.load(name)
    if (digest := spec.plugin_digests.get(label, "")) not in PACKED:
        raise CodeChanged(
            f"{name} was given as a function, and a store keeps no code. In Python, define it as it was "
            "and pass it to bregflow.run with this store, which then resumes the run and can replay it"
        )
    host.define(name, digest, PACKED[digest])
    return digest


def with_digests(spec: SweepSpec) -> SweepSpec:
    """Record the plug-ins' code. Refuses one that cannot be imported or does not take its arguments."""
    cell = next(spec.cells())[0]
    facts, of_structure = tuple(_offered(cell)), ("domain", *structure_of(cell).facts)
    uses = [(entry.method, ["A", "b"], facts, entry.model_extra or {}) for entry in spec.solver]
    for key, names in spec.ensembles.items():
        uses += [
            (name, _ARGUMENTS[key], of_structure if key == "structure" else ("domain",), {}) for name in names
        ]
    release_host()
    try:
        digests = {label: _load(spec, label) for label in spec.plugins}
        for name, arguments, offered, options in (use for use in uses if is_plugin(use[0])):
            host = host_for(spec.plugin_path)
            host.call(SET_UP_SECONDS, calls.check_call, name, len(arguments), offered, options)
    except CallFailed as error:
        call = ", ".join([*arguments, *(f"{key}=..." for key in options)])
        raise InputError(f"{name} cannot be called with ({call}): {error}") from None
    except RunError as error:
        raise InputError(str(error)) from None
    finally:
        release_host()
    return spec.model_copy(update={"plugin_digests": digests})


def _call(spec: SweepSpec, function: Any, label: str, *arguments: Any) -> Any:
    host, name = host_for(spec.plugin_path), spec.plugins[label]
    if spec.plugin_digests.get(label, digest := _load(spec, label)) != digest:
        raise CodeChanged(
            f"{name} on {socket.gethostname()} is not the code that these trials were planned with: it or a "
            f"module that it imports has been edited. Restore it, or run the spec with {redo_flags([label])}"
        )
    try:
        return host.call(spec.time_limit or _DEFAULT_SECONDS, function, name, *arguments)
    except CallFailed as error:
        raise type(error)(f"{name}: {error}", error.seconds) from None


def draw_matrix(spec: SweepSpec, recipe: Recipe) -> tuple[Any, int]:
    """The matrix and its checksum."""
    if is_given_matrix(recipe.matrix):
        return draw_rows(given_matrices.matrix(spec, recipe.matrix), recipe)
    if not is_plugin(recipe.matrix):
        return built_in.draw_matrix(recipe)
    arguments = recipe.m, recipe.n, recipe.stream("matrix"), recipe.domain
    A = _call(spec, calls.draw_matrix, recipe.matrix, *arguments)
    # In single precision, so that the last bits of another machine's arithmetic seldom matter.
    return A, zlib.crc32(np.ascontiguousarray(A.T, np.complex64 if A.dtype.kind == "c" else np.float32).data)


def draw_signal(spec: SweepSpec, recipe: Recipe) -> tuple[Array, Array]:
    """The ordered support and the values on it."""
    if is_plugin(name := recipe.structure_keys.get("structure")):
        facts = {"domain": recipe.domain} | structure_of(recipe.structure_keys).facts
        x0 = _call(
            spec, calls.draw_structured, str(name), recipe.n, recipe.k, recipe.stream("support"), facts
        )
        return np.flatnonzero(x0), x0[x0 != 0]

    def values(recipe: Recipe, count: int) -> Any:
        return _call(spec, calls.draw_values, recipe.signal, count, recipe.stream("values"), recipe.domain)

    return built_in.draw_signal(recipe, values if is_plugin(recipe.signal) else built_in.draw_values)


def solve(spec: SweepSpec, row: Row, instance: Instance, entry: SolverEntry) -> Answer:
    """The answer of a plug-in. Raises CallFailed."""
    arguments = instance.A, instance.b, _offered(row), entry.model_extra
    return Answer(*_call(spec, calls.solve, entry.label, *arguments))
