"""Writing a filled recording in its own format or another, and writing new arrays."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.formats import LOSSY, format_of, suffix_of
from bregflow.files.output import atomic_output, check_target
from bregflow.files.recording import Recording
from bregflow.files.source import Pieces, Source, Variable

PathLike: TypeAlias = str | os.PathLike[str]
_ARRAY_SUFFIXES = (
    *(".npy", ".npz", ".mat", ".mtx", ".mtx.gz", ".zarr", ".h5", ".hdf5"),
    *(".csv", ".csv.gz", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".parquet"),
)


def check_output(recording: Recording, out: PathLike, others: Sequence[PathLike | None] = ()) -> None:
    """Refuse, before any work, an output that `write_filled` would refuse. `others` are further inputs."""
    _plan(recording, Path(out), others)


def write_filled(
    recording: Recording, out: PathLike, pieces: Iterable[Array], others: Sequence[PathLike | None] = ()
) -> None:
    """Write the recording with the values of `pieces`, which follow each other along its first axis.

    A value equal to the one that was read keeps its stored form. With the input's own format, so does
    everything else in the file.
    """
    writer, converted = _plan(recording, Path(out), others)
    with atomic_output(Path(out)) as draft:
        placed = _place(recording, pieces)
        if converted is None:
            merged = (recording.merge(start, values) for start, values in placed)
            recording.source.rewrite(recording.variable, draft, merged)
        else:
            writer.create(converted, draft, _convert(recording, converted, placed))


def check_array_output(path: PathLike, inputs: Sequence[PathLike | None] = ()) -> None:
    """Refuse, before any work, an output that `write_array` would refuse."""
    check_target(Path(path), _paths(inputs))
    if not Path(path).name.lower().endswith(_ARRAY_SUFFIXES):
        raise InputError(f"cannot write an array to {path}; end its name in {' '.join(_ARRAY_SUFFIXES)}")


def write_array(
    path: PathLike, array: Array, name: str = "x", inputs: Sequence[PathLike | None] = ()
) -> None:
    """Write a new file that holds one array, in the format of its extension, without loss."""
    check_array_output(path, inputs)
    variable = Variable(name, array.shape, array.dtype)
    with atomic_output(Path(path)) as draft:
        _writer(variable, Path(path)).create(variable, draft, [((slice(None),), array)])


def _paths(names: Sequence[PathLike | None]) -> list[Path]:
    return [Path(name) for name in names if name is not None]


def _writer(variable: Variable, out: Path) -> type[Source]:
    suffix = suffix_of(out)
    if suffix in LOSSY:
        raise InputError(
            f"cannot write {out}: its format is lossy, so known samples would change; "
            f"choose another extension, such as {LOSSY[suffix]}"
        )
    writer = format_of(suffix)
    if cause := writer.refusal(variable, suffix):
        raise InputError(f"cannot write {out}: {cause}; choose another extension, such as .npy")
    return writer


def _plan(
    recording: Recording, out: Path, others: Sequence[PathLike | None]
) -> tuple[type[Source], Variable | None]:
    """The format to write, and the variable to create in it unless the whole input is written again."""
    check_target(out, _paths([recording.path, *others]))
    writer = format_of(suffix_of(out))
    if isinstance(recording.source, writer) or (recording.source.is_table and writer.is_table):
        return _writer(recording.variable, out), None
    stored = recording.variable
    shape = recording.shape[:-1] if recording.shape[-1] == 1 else recording.shape
    # Pixels keep their type. Samples become what `read` gives, so that nothing is rounded on the way.
    exact = recording.kind == "image" and stored.dtype.kind != "c" and stored.is_plain
    converted = Variable(
        stored.name if stored.name.isidentifier() and stored.name.isascii() else "data",
        shape,
        stored.dtype.newbyteorder("=") if exact else np.dtype(np.float64),
        layout="image" if recording.kind == "image" else "columns",
        sample_rate=recording.sample_rate,
    )
    if stored.channels and recording.kind == "series":
        converted = replace(converted, channels=recording.channels)
    return _writer(converted, out), converted


def _place(recording: Recording, pieces: Iterable[Array]) -> Iterator[tuple[int, Array]]:
    start = 0
    for piece in pieces:
        if piece.shape[1:] != recording.shape[1:] or start + len(piece) > recording.shape[0]:
            raise ValueError(f"a piece of shape {piece.shape} at {start} does not fit {recording.shape}")
        if len(piece):
            yield start, np.asarray(piece, np.float64)
        start += len(piece)
    if start != recording.shape[0]:
        raise ValueError(f"the pieces cover {start} of {recording.shape[0]} samples")


def _convert(recording: Recording, variable: Variable, placed: Iterable[tuple[int, Array]]) -> Pieces:
    for start, values in placed:
        stop = start + len(values)
        if variable.limits is not None and not np.isfinite(values).all():
            values = np.where(np.isfinite(values), values, recording.read(start, stop))
        yield (slice(start, stop),), variable.encode(values, variable.dtype).reshape(-1, *variable.shape[1:])
