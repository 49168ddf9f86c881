"""Telling k-space from a recording, so that `recover` can point to `reconstruct`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bregflow.errors import InputError
from bregflow.files import ReadOptions, Recording
from bregflow.files.scans.reading import Scan, open_scan

_ADVICE = "looks like the k-space of an MRI scan, which `bregflow reconstruct` is for"
# K-space has over half of its energy within this fraction of each side from its centre.
_CENTRAL = 1 / 8
# More values than a slice of any scan has. A recording of this size is not loaded to find out.
_LARGEST_SLICE = 2**26


def unless_kspace(open_: Callable[[], Recording], signal: Any, options: ReadOptions) -> Recording:
    """One coil may be a complex image after all, and gets a note. Several need a `layout` to pass."""
    try:
        recording = open_()
    except InputError as error:
        if scan := _as_kspace(signal, options):
            raise InputError(f"{scan.name} {_ADVICE}; as a recording, {error}") from None
        raise
    if recording.variable.dtype.kind == "c" and (scan := _as_kspace(signal, options)):
        if scan.shape[:2] != (1, 1) and not options.layout:
            raise InputError(f"{scan.name} {_ADVICE}; if it is an image, say so with --layout image")
        recording.notes = (*recording.notes, f"{scan.name} {_ADVICE}")
    return recording


def _as_kspace(signal: Any, options: ReadOptions) -> Scan | None:
    try:
        scan = open_scan(signal, variable=options.variable)
        if np.prod(scan.shape[1:]) > _LARGEST_SLICE or min(scan.shape[2:]) < 2 / _CENTRAL:
            return None
        sizes = np.nan_to_num(np.abs(scan.read(scan.shape[0] // 2)), posinf=0)
    except InputError:
        return None
    energy = np.sum((sizes / (sizes.max() or 1)) ** 2, axis=0)
    central = np.ix_(*(np.abs(np.arange(side) - side // 2) <= _CENTRAL * side for side in energy.shape))
    return scan if 2 * energy[central].sum() > energy.sum() else None
