"""The spec's files, and their copies in the store. Workers read only the copies."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
import zarr
from numpy.typing import DTypeLike
from zarr.codecs import Crc32cCodec, ZstdCodec

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.experiments.damage import marked
from bregflow.experiments.kinds.signal.spec import SignalSpec
from bregflow.files import RECORDING_SUFFIXES, ReadOptions, Recording, open_recording, read_mask
from bregflow.files.chosen_names import is_stamped
from bregflow.files.options import Layout
from bregflow.files.output import is_run, is_zarr
from bregflow.signals.models import MODELS
from bregflow.signals.models.missing import MissingSamples
from bregflow.signals.sources import SignalReader
from bregflow.signals.survey import survey
from bregflow.store import nodes
from bregflow.store.nodes import METADATA, DamageError
from bregflow.store.objects import Objects

_VALUES_PER_CHUNK = 2**17


class ChangedInput(InputError):
    """A file is no longer the one whose results the store holds. Skipping it would leave those standing."""


def input_paths(spec: SignalSpec) -> list[Path]:
    """The spec's file, or the recordings in its folder other than its mask, runs and their figures."""
    path = Path(spec.input).expanduser()
    if not is_folder(path):
        return [path]
    mask = spec.mask and os.path.realpath(Path(spec.mask).expanduser())
    if mask == os.path.realpath(path):
        raise InputError(f"{path} is both the input and the folder of masks; keep them apart")
    found = [file for file in _recordings_in(path) if os.path.realpath(file) != mask]
    if not (found := [file for file in found if not is_run(file) and not is_stamped(file)]):
        raise InputError(f"{path} has no recording; the formats are {' '.join(RECORDING_SUFFIXES)}")
    return found


def is_folder(name: Path | str) -> bool:
    return (path := Path(name).expanduser()).is_dir() and not is_zarr(path)


def _recordings_in(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if file.name.lower().endswith(RECORDING_SUFFIXES))
    return sorted(file for file in files if not file.name.startswith("."))


def _mask_path(spec: SignalSpec, file: Path) -> Path | None:
    if spec.mask is None or not is_folder(mask := Path(spec.mask).expanduser()):
        return Path(spec.mask).expanduser() if spec.mask else None
    found = [path for path in _recordings_in(mask) if path.stem == file.stem]
    if len(found) != 1:
        raise InputError(f"{mask} has {len(found)} masks named {file.stem}.*, and {file} needs exactly one")
    return found[0]


@dataclass(frozen=True)
class Input:
    recording: Recording
    mask: Path | None
    source: SignalReader  # with the mask applied

    @classmethod
    def open(
        cls, spec: SignalSpec, file: Path, options: ReadOptions | None = None, trusted: bool = False
    ) -> "Input":
        """Unless it is `trusted`, a mask that looks inverted is refused.

        `options` are for reading the file as version 0.1.0 did.
        """
        if file.name.encode(errors="replace").decode() != file.name:
            raise InputError(f"the name {file.name!a} is not UTF-8; rename the file")
        recording, mask = open_recording(file, options or spec.read.options), _mask_path(spec, file)
        for entry in spec.solver:
            entry.preferences.check(axes=len(recording.shape) - 1)
        marks = spec.mask_marks or ("known" if trusted and mask else None)
        return cls(
            recording,
            mask,
            marked(recording, read_mask(mask, recording) if mask else None, marks, pair=options is None),
        )


@dataclass(frozen=True)
class Facts:
    """The attributes of a stored input. The lists have an entry for each channel."""

    file: str
    digest: str
    shape: list[int]
    channels: list[str]
    sample_rate: float | None
    missing: int
    means: list[float]
    deviations: list[float]
    peak: float  # for PSNR: the range of an integer image's format, or else of the samples


def input_path(file: str) -> str:
    return f"inputs/{nodes.digest(file)}"


def read_facts(store: Objects, file: str) -> Facts | None:
    attributes = nodes.decode_group(store.read([f"{input_path(file)}/{METADATA}"])[0])
    return Facts(**attributes) if attributes else None


def facts_of(store: Objects, file: str) -> Facts:
    if (facts := read_facts(store, file)) is None:
        raise DamageError(f"the copy of {file} in {store.name} is damaged; run the spec again to restore it")
    return facts


def open_as_stored(store: Objects, spec: SignalSpec, file: Path) -> Input:
    """A file, read so that it is what the store holds of it, if anything."""
    facts = read_facts(store, file.name)
    given = Input.open(spec, file, trusted=facts is not None)
    if facts is None or _digest(given.source) == facts.digest:
        return given
    # Version 0.1.0 took markers and counters for measurements, and chose times and axes by other rules.
    options = replace(spec.read.options, missing=(*spec.read.missing, "none"))
    named = replace(options, column=tuple(facts.channels))
    arranged = (replace(options, layout=layout) for layout in get_args(Layout))
    for earlier in options, named, replace(named, time_column="none"), replace(options, header=0), *arranged:
        with suppress(InputError):
            if _digest((given := Input.open(spec, file, earlier, trusted=True)).source) == facts.digest:
                return given
    raise ChangedInput(
        f"{file} or its mask has changed since it went into {store.name}, or this version of bregflow reads "
        "it differently. Its results there are of the earlier file; rename it, or use a new store"
    )


def store_input(store: Objects, spec: SignalSpec, given: Input) -> None:
    """Copy a file into the store, unless a whole copy is there. The group's attributes are written last."""
    file, recording = given.recording.path.name, given.recording
    path, facts = input_path(file), read_facts(store, file)
    if facts and _is_whole(store, f"{path}/signal", facts.digest):
        _check_measurable(spec, recording.path, facts.missing)
        _store_dates(store, path, recording)
        return
    # Whatever refuses a file comes before its copy, so that it may come back mended.
    surveys = survey(given.source, MissingSamples().calibrated(given.source))
    missing = sum(int(one.missing.sum()) for one in surveys)
    if is_folder(spec.input) and not any(one.known.any() for one in surveys):
        raise InputError(f"no sample of {recording.path} is known, so there is nothing to recover from")
    _check_measurable(spec, recording.path, missing)
    store.write({f"inputs/{METADATA}": nodes.encode_group({})})
    copy = create_array(store, f"{path}/signal", recording.shape, np.float64)
    for start, values in _slices(given.source):
        copy[start : start + len(values)] = values
    _store_dates(store, path, recording)
    low, high = min(one.low for one in surveys), max(one.high for one in surveys)
    if recording.kind == "image" and recording.value_range:
        low, high = recording.value_range
    facts = Facts(
        file,
        _digest(given.source),
        list(recording.shape),
        list(recording.channels),
        recording.sample_rate,
        missing=missing,
        means=[one.mean for one in surveys],
        deviations=[one.deviation for one in surveys],
        peak=max(float(high - low), 0.0),
    )
    store.write({f"{path}/{METADATA}": nodes.encode_group(asdict(facts))})


def _store_dates(store: Objects, path: str, recording: Recording) -> None:
    dates = recording.dates
    if dates is not None and recording.shape[:-1] == dates.shape and read_dates(store, path) is None:
        create_array(store, f"{path}/dates", dates.shape, np.float64, ("sample",))[:] = dates


def read_dates(store: Objects, path: str) -> Array | None:
    """Those of an input's samples, in seconds since 1970. They only label plots, so damage hides them."""
    with suppress(DamageError):
        stored = StoredArray(store, f"{path}/dates")
        if np.isfinite(dates := stored.read(0, stored.shape[0])).all():
            return dates
    return None


def _check_measurable(spec: SignalSpec, file: Path, missing: int) -> None:
    names = spec.problem.measurement if spec.problem else ()
    if missing and (unfit := [name for name in names if not MODELS[name].simulates_with_gaps]):
        raise InputError(
            f"{file} has {missing:,} missing samples, and measurement {min(unfit)!r} "
            "needs them all; recover it first"
        )


def _is_whole(store: Objects, path: str, digest: str) -> bool:
    try:
        return _digest(StoredArray(store, path)) == digest
    except DamageError:
        return False


def _digest(source: SignalReader) -> str:
    digest = hashlib.blake2b(repr(tuple(source.shape)).encode(), digest_size=16)
    for _, values in _slices(source):
        digest.update(np.where(np.isnan(values), np.nan, values).tobytes())
    return digest.hexdigest()


def _rows_per_chunk(shape: tuple[int, ...]) -> int:
    return min(max(_VALUES_PER_CHUNK // int(np.prod(shape[1:])), 1), shape[0])


def _slices(source: SignalReader) -> Iterator[tuple[int, Array]]:
    step = _rows_per_chunk(source.shape)
    for start in range(0, source.shape[0], step):
        yield start, source.read(start, min(start + step, source.shape[0]))


def create_array(
    store: Objects, path: str, shape: tuple[int, ...], dtype: DTypeLike, axes: tuple[str, ...] = ()
) -> "zarr.Array[Any]":
    return zarr.create_array(
        store.zarr,
        name=path,
        shape=shape,
        chunks=(_rows_per_chunk(shape), *shape[1:]),
        dtype=np.dtype(dtype),
        fill_value=np.nan if np.dtype(dtype).kind == "f" else np.zeros((), dtype).item(),
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        dimension_names=axes or (("sample", "channel") if len(shape) == 2 else ("row", "column", "channel")),
        overwrite=True,
        # So that a missing chunk can be told from a blank one.
        config={"write_empty_chunks": True},
    )


class StoredArray:
    """An array of the store, as a source."""

    def __init__(self, store: Objects, path: str) -> None:
        self._damage = DamageError(f"{path} in {store.name} is damaged; run the spec again to restore it")
        try:
            self._array = zarr.open_array(store.zarr, path=path, mode="r", zarr_format=3)
        except (ValueError, KeyError, TypeError, FileNotFoundError) as error:
            raise self._damage from error
        self.shape: tuple[int, ...] = self._array.shape

    def read(self, start: int, stop: int) -> Array:
        try:
            return np.asarray(self._array[start:stop])
        except (ValueError, RuntimeError) as error:
            raise self._damage from error
