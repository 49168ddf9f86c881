"""The matrices that a spec gives as files or arrays: read once, kept in the store, and found there after."""

import hashlib
import logging
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.experiments.plugins.names import is_given_matrix
from bregflow.experiments.spec.loading import load_spec
from bregflow.experiments.spec.sweep import GivenMatrix, SweepSpec
from bregflow.files.problem import read_matrix
from bregflow.instances.given import checked_matrix
from bregflow.store import nodes
from bregflow.store.objects import Objects

SweepT = TypeVar("SweepT", bound=SweepSpec)

GROUP = "matrices"
# 16 MB of doubles.
_ENTRIES_PER_CHUNK = 2**21
# A worker goes through the cells of one matrix before those of the next, so it keeps only the latest.
_latest: dict[tuple[str, str], Array] = {}


def _described(A: Array) -> GivenMatrix:
    digest = hashlib.blake2b(repr(A.shape).encode(), digest_size=8)
    digest.update(np.ascontiguousarray(A, A.dtype.newbyteorder("<")).data)
    return GivenMatrix(
        rows=len(A), columns=A.shape[1], is_complex=A.dtype.kind == "c", digest=digest.hexdigest()
    )


def read_file(path: Path, variable: str | None = None) -> Array:
    A, notes = read_matrix(path, variable)
    for note in notes:
        logging.getLogger(__name__).warning(f"Note: {note}.")
    return checked_matrix(A, str(path))


def read(spec: SweepT) -> SweepT:
    """The spec with its matrices read and described, and with their n. One in a store is left there."""
    if not (names := list(filter(is_given_matrix, spec.ensembles.get("matrix", ())))):
        return spec
    sources, given = dict(spec.matrix_sources), {}
    for name in names:
        source = sources.get(name)
        is_at_hand = source.exists() if isinstance(source, Path) else hasattr(source, "shape")
        if name in spec.given_matrices and not is_at_hand:
            given[name] = spec.given_matrices[name]
            continue
        if source is None:
            raise InputError(f"the matrix {name} is only a name; give the array itself")
        sources[name] = (
            read_file(source) if isinstance(source, Path) else checked_matrix(source, "the matrix")
        )
        given[name] = _described(sources[name])
    keys: nodes.Json = spec.as_json() | {"given_matrices": {name: dict(each) for name, each in given.items()}}
    keys["problem"].setdefault("n", given[names[0]].columns)
    found: SweepT = load_spec(keys).with_sources(sources)  # type: ignore[attr-defined]
    return found


def _from_store(store: Objects, name: str, given: GivenMatrix) -> Array:
    with suppress(ValueError, KeyError, TypeError, RuntimeError, FileNotFoundError):
        stored = zarr.open_array(store.zarr, path=f"{GROUP}/{given.digest}", mode="r", zarr_format=3)
        if stored.shape == (given.rows, given.columns) and _described(A := np.asarray(stored[...])) == given:
            return A
    raise nodes.DamageError(
        f"the matrix {name} in {store.name} is missing or damaged; run the spec with it again to restore it"
    )


def matrix(spec: SweepSpec, name: str) -> Array:
    source, given = spec.matrix_sources.get(name), spec.given_matrices.get(name)
    if isinstance(source, np.ndarray):
        return source
    if not (given and isinstance(source, Objects)):
        raise InputError(f"the matrix {name} is neither in the store nor here; give its file or array again")
    if (A := _latest.get(key := (source.location, given.digest))) is None:
        _latest.clear()
        A = _latest[key] = _from_store(source, name, given)
    return A


def keep(spec: SweepSpec, store: Objects) -> None:
    """Put into the store each matrix of which it has no sound copy."""
    for name, given in spec.given_matrices.items():
        with suppress(nodes.DamageError):
            _from_store(store, name, given)
            continue
        A = matrix(spec, name)
        store.write({f"{GROUP}/{nodes.METADATA}": nodes.encode_group({})})
        zarr.create_array(
            store.zarr,
            name=f"{GROUP}/{given.digest}",
            data=A,
            chunks=(min(len(A), max(1, _ENTRIES_PER_CHUNK // given.columns)), given.columns),
            compressors=[ZstdCodec(level=1), Crc32cCodec()],
            overwrite=True,
            # So that a missing chunk can be told from one of zeros.
            config={"write_empty_chunks": True},
        )
