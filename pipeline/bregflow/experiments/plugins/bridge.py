"""Instances and answers for a spec, from bregflow's own code or from its plug-ins."""

import socket
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError, RunError
from bregflow.experiments import trial
from bregflow.experiments.kind import CodeChanged, redo_flags
from bregflow.experiments.plugins import calls
from bregflow.experiments.plugins.calls import Answer
from bregflow.experiments.plugins.host import SET_UP_SECONDS, CallFailed, TimedOut, host_for, release_host
from bregflow.experiments.plugins.names import is_plugin
from bregflow.experiments.plugins.spec import PluginSpec
from bregflow.experiments.sweep_spec import SolverEntry
from bregflow.instances import instance as built_in
from bregflow.instances.instance import Instance
from bregflow.instances.recipe import Recipe
from bregflow.store.blocks import Row

# Of a call of a plug-in, unless the spec gives `time_limit`.
_DEFAULT_SECONDS = 60.0
# What a solver is told, if it has a parameter of that name.
_OFFERED = ("k", "domain", "noise_std")


def _uses(spec: PluginSpec) -> Iterator[tuple[str, tuple[str, ...], tuple[str, ...], dict[str, Any]]]:
    """Each name in the spec, with the arguments, the facts on offer and the options that it would get."""
    matrices, signals = spec.ensembles
    yield from ((entry.method, ("A", "b"), _OFFERED, entry.model_extra or {}) for entry in spec.solver)
    yield from ((name, ("m", "n", "rng"), ("domain",), {}) for name in matrices)
    yield from ((name, ("k", "rng"), ("domain",), {}) for name in signals)


def digests(spec: PluginSpec) -> dict[str, str]:
    """The `plugin_digests`. Refuses a plug-in that cannot be imported or does not take its arguments."""
    release_host()
    found = {}
    try:
        for name, arguments, offered, options in _uses(spec):
            if is_plugin(name):
                host = host_for(spec.plugin_path)
                found[name] = host.load(name)
                host.call(SET_UP_SECONDS, calls.check_call, name, len(arguments), offered, options)
    except CallFailed as error:
        call = ", ".join([*arguments, *(f"{key}=..." for key in options)])
        raise InputError(f"{name} cannot be called with ({call}): {error}") from None
    except RunError as error:
        raise InputError(str(error)) from None
    finally:
        release_host()
    return {label: found[name] for label, name in spec.plugins.items()}


def _call(spec: PluginSpec, function: Any, label: str, *arguments: Any) -> Any:
    host, name = host_for(spec.plugin_path), spec.plugins[label]
    if spec.plugin_digests.get(label, digest := host.load(name)) != digest:
        raise CodeChanged(
            f"{name} on {socket.gethostname()} is not the code that these trials were planned with: it or a "
            f"module that it imports has been edited. Restore it, or run the spec with {redo_flags([label])}"
        )
    try:
        return host.call(spec.time_limit or _DEFAULT_SECONDS, function, name, *arguments)
    except CallFailed as error:
        raise type(error)(f"{name}: {error}", error.seconds) from None


def draw_matrix(spec: PluginSpec, recipe: Recipe) -> tuple[Any, int]:
    """The matrix and its checksum."""
    if not is_plugin(recipe.matrix):
        return built_in.draw_matrix(recipe)
    A = _call(
        spec, calls.draw_matrix, recipe.matrix, recipe.m, recipe.n, recipe.stream("matrix"), recipe.domain
    )
    # In single precision, so that the last bits of another machine's arithmetic seldom matter.
    return A, zlib.crc32(np.ascontiguousarray(A.T, np.complex64 if A.dtype.kind == "c" else np.float32).data)


def draw_signal(spec: PluginSpec, recipe: Recipe) -> tuple[Array, Array]:
    """The ordered support and the values on it."""
    if not is_plugin(recipe.signal):
        return built_in.draw_signal(recipe)
    values = _call(spec, calls.draw_values, recipe.signal, recipe.k, recipe.stream("values"), recipe.domain)
    return built_in.draw_support(recipe), values


def _limited(spec: PluginSpec, row: Row, instance: Instance, entry: SolverEntry, limit: float) -> Answer:
    """One of bregflow's own methods in the child, which first loads its kernels outside the limit."""
    host = host_for(spec.plugin_path)
    try:
        if (key := f"{entry.label}/{row['matrix']}/{row['domain']}") not in host.prepared:
            host.prepared.add(key)
            for cell in trial.warm_up_cells(row):
                small = built_in.draw(Recipe.of(cell))
                arguments = small.A, small.b, row["domain"], trial.briefly(entry).options
                host.call(SET_UP_SECONDS, calls.solve_built_in, *arguments)
        return host.call(limit, calls.solve_built_in, instance.A, instance.b, row["domain"], entry.options)
    except TimedOut:
        raise
    except CallFailed as error:
        raise RunError(f"solver {entry.label!r} broke down: {error}") from None


def answer(spec: PluginSpec, row: Row, instance: Instance, entry: SolverEntry) -> Answer:
    """Solve in the child, with a plug-in or under a time limit. Raises CallFailed."""
    if spec.time_limit and not is_plugin(entry.method):
        return _limited(spec, row, instance, entry, spec.time_limit)
    offered = {name: row.get(name, 0.0) for name in _OFFERED}
    options = entry.model_extra or {}
    found: Answer = _call(spec, calls.solve, entry.label, instance.A, instance.b, offered, options)
    return found
