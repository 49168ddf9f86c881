"""K-space and coil maps, read a slice at a time from a file or an array."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.formats import cfl, open_source
from bregflow.files.limits import LOADED_VALUES, check_size
from bregflow.files.options import ReadOptions
from bregflow.files.scans.axes import ORDER, READOUT, Axes, from_order, guessed, named, of_bart, to_order
from bregflow.files.source import NUMERIC_KINDS, Index, Source, Variable

SUFFIXES = (".cfl", ".h5", ".hdf5", ".npy", ".npz", ".mat", ".zarr")
_MAP_NAMES = ("maps", "sens", "smaps", "csm", "sensitivities", "sens_maps")
# A readout is full if this fraction of it is measured. Exact zeros occur by chance in rounded data.
_FULL_READOUT = 0.97


@dataclass(frozen=True)
class Scan:
    name: str
    paths: tuple[Path, ...]
    stored_shape: tuple[int, ...]
    axes: Axes
    read_stored: Callable[[Index], Array]
    is_kspace: bool = True  # maps have slices where their scan has a readout

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """(slices, coils, rows, columns)."""
        return to_order(np.broadcast_to(False, self.stored_shape), self.axes).shape

    @property
    def is_volume(self) -> bool:
        return bool({"slices", READOUT} & set(self.axes))

    @property
    def note(self) -> str:
        sides = (f"{side} {axis}" for side, axis in zip(self.stored_shape, self.axes, strict=True) if axis)
        return f"{self.name} is read as {' × '.join(sides)}"

    def read(self, number: int) -> Array:
        """One slice, as (coils, rows, columns)."""
        if READOUT in self.axes and self.is_kspace:
            return np.asarray(self._transformed[number])
        index = tuple(
            slice(number, number + 1) if a in ("slices", READOUT) else slice(None) for a in self.axes
        )
        return np.ascontiguousarray(to_order(self.read_stored(index), self.axes)[0])

    def slices(self) -> Iterator[Array]:
        return map(self.read, range(self.shape[0]))

    def shaped_like(self, slices: Array) -> Array:
        """The k-space of all the slices, with the axes of this scan."""
        if READOUT in self.axes:
            slices = fft.fftshift(fft.fft(fft.ifftshift(slices, 0), axis=0, norm="ortho"), 0)
        return from_order(slices, self.axes)

    @cached_property
    def _transformed(self) -> Array:
        check_size(Path(self.name), "values", self.shape, LOADED_VALUES)
        values = np.nan_to_num(to_order(self.read_stored(()), self.axes), posinf=0, neginf=0)
        measured = np.asarray(values.any(axis=1))
        if measured.sum() < _FULL_READOUT * measured.any(axis=0).sum() * measured.any(axis=(1, 2)).sum():
            raise InputError(
                f"{self.note}, but is undersampled along that readout; name the axis that is full, "
                "as in --axes rows,columns,readout,coils, or call it slices if it is not an axis of k-space"
            )
        return np.asarray(fft.fftshift(fft.ifft(fft.ifftshift(values, 0), axis=0, norm="ortho"), 0))


def open_scan(given: Any, axes: str | Sequence[str] | None = None, variable: str | None = None) -> Scan:
    scan, dtype = _open(given, "kspace", variable, ("kspace",))
    if dtype.kind != "c":
        if len(scan.stored_shape) < 3 or scan.stored_shape[-1] != 2:
            raise InputError(
                f"{scan.name} holds real numbers, but k-space is complex, or has its two parts along a "
                "last axis; `recover` fills the gaps of an image"
            )
        scan = replace(scan, stored_shape=scan.stored_shape[:-1], read_stored=partial(_joined, scan))
    shape = scan.stored_shape
    scan = replace(scan, axes=_usual_axes(scan) if axes is None else named(axes, shape, scan.name))
    if min(scan.shape[2:]) < 2:
        raise InputError(f"{scan.note}, but a slice needs several rows and columns")
    check_size(Path(scan.name), "values in a slice", scan.shape[1:], LOADED_VALUES)
    return scan


def open_maps(given: Any, scan: Scan) -> Scan:
    """Those of each slice, or one set for all. They have the scan's axes, or those usual for their file."""
    maps = replace(_open(given, "maps", None, _MAP_NAMES)[0], is_kspace=False)
    maps = replace(maps, axes=scan.axes if maps.stored_shape == scan.stored_shape else _usual_axes(maps))
    if maps.shape[1:] != scan.shape[1:] or maps.shape[0] not in (1, scan.shape[0]):
        raise InputError(f"{maps.note}, but {scan.note}; each coil needs a map of the image's size")
    if not any(np.nan_to_num(values).any() for values in maps.slices()):
        raise InputError(f"{maps.name} is zero or NaN throughout, so no coil would see anything")
    return maps


def with_maps(scan: Scan, maps: Scan | None, number: int) -> tuple[Array, Array | None]:
    return scan.read(number), None if maps is None else maps.read(number % maps.shape[0])


def _joined(scan: Scan, index: Index) -> Array:
    parts = scan.read_stored(index)
    return np.asarray(parts[..., 0] + 1j * parts[..., 1])


def _usual_axes(scan: Scan) -> Axes:
    suffix = scan.paths[0].suffix.lower() if scan.paths else ""
    if suffix == ".cfl":
        return of_bart(scan.stored_shape, scan.name)
    axes = guessed(scan.stored_shape, scan.name)
    is_fastmri = suffix in (".h5", ".hdf5") and scan.is_kspace and axes == ORDER[1:]
    return ("slices", *axes[1:]) if is_fastmri else axes


def _open(given: Any, role: str, name: str | None, usual: Sequence[str]) -> tuple[Scan, np.dtype[Any]]:
    """With no axes yet."""
    if isinstance(given, str | os.PathLike):
        paths = tuple(paths_of(Path(given)))
        source = _open_source(paths[0])
        variable = source.select(
            (_only_array(source, role, usual) if name is None else source.named(name)).name
        )
        scan = Scan(str(given), paths, variable.shape, (), partial(source.read, variable.name))
        dtype = variable.dtype
    else:
        try:
            values = np.ma.filled(given, 0)
        except ValueError as error:
            raise InputError(f"{role} must be a path or an array of numbers: {error}") from None
        if values.dtype.kind not in NUMERIC_KINDS:
            raise InputError(f"{role} must be a path or an array of numbers, not of {values.dtype}")
        scan, dtype = Scan(role, (), values.shape, (), values.__getitem__), values.dtype
    if not math.prod(scan.stored_shape):
        raise InputError(f"{scan.name} has shape {scan.stored_shape}, and so is empty")
    return scan, dtype


def paths_of(path: Path) -> list[Path]:
    """The files of an input. BART's pair may be named with neither extension, as its own commands do."""
    if not path.exists() and Path(f"{path}.cfl").exists():
        path = Path(f"{path}.cfl")
    return cfl.parts_of(path)


def _open_source(path: Path) -> Source:
    if path.suffix.lower() in cfl.SUFFIXES:
        return cfl.Cfl(path, ReadOptions())
    if path.is_file() and path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} is not in a format for k-space and maps; those are {' '.join(SUFFIXES)}")
    return open_source(path, ReadOptions())


def _only_array(source: Source, role: str, usual: Sequence[str]) -> Variable:
    if name := next(filter(source.has, usual), None):
        return source.named(name)
    arrays = [one for one in source.variables.values() if sum(side > 1 for side in one.shape) > 1]
    complex_arrays = [one for one in arrays if source.select(one.name).dtype.kind == "c"]
    option = "--variable" if role == "kspace" else f"the name {role!r}"
    return source.only(complex_arrays or arrays, role, option)
