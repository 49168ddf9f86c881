"""Writing a reconstruction: complex as an array, or its magnitude as a picture."""

import math
import shutil
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import tifffile

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.formats import cfl, format_of
from bregflow.files.output import atomic_output, check_target
from bregflow.files.scans import reading
from bregflow.files.scans.axes import for_bart, from_order
from bregflow.files.source import Variable

SUFFIXES = (*reading.SUFFIXES, ".hdr", ".png", ".tif", ".tiff")


def check_image_output(target: Path, inputs: Sequence[Path]) -> None:
    for part in cfl.parts_of(target):
        check_target(part, inputs)
    if target.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot write an image to {target}; end its name in {' '.join(SUFFIXES)}")


def write_image(target: Path, slices: Array, scan: reading.Scan) -> None:
    """Write (slices, rows, columns) under a name that the user gave."""
    data, *header = cfl.parts_of(target)
    with ExitStack() as drafts:
        create_image(draft := drafts.enter_context(atomic_output(data, scan.paths)), slices, scan)
        for made, part in zip(cfl.parts_of(draft)[1:], header, strict=True):
            shutil.move(made, drafts.enter_context(atomic_output(part, scan.paths)))


def create_image(path: Path, slices: Array, scan: reading.Scan) -> None:
    suffix, values = path.suffix.lower(), slices if scan.is_volume else slices[0]
    if suffix in (".tif", ".tiff"):
        tifffile.imwrite(path, np.abs(values), photometric="minisblack")
        return
    if suffix in cfl.SUFFIXES:
        is_bart = any(part.suffix.lower() == ".cfl" for part in scan.paths)
        values = from_order(slices[:, None], scan.axes if is_bart else for_bart(scan.is_volume))
    elif suffix == ".png":
        values = _mosaic(np.abs(slices))
    writer = cfl.Cfl if suffix in cfl.SUFFIXES else format_of(suffix)
    writer.create(Variable("image", values.shape, values.dtype), path, [((slice(None),), values)])


def _mosaic(slices: Array) -> Array:
    """Side by side in rows, in 16 bits, with the brightest pixel white."""
    count, rows, columns = slices.shape
    across = math.ceil(math.sqrt(count))
    levels = np.pad(slices / (slices.max() or 1), [(0, -count % across), (0, 0), (0, 0)])
    tiled = levels.reshape(-1, across, rows, columns).swapaxes(1, 2).reshape(-1, across * columns)
    return np.asarray(np.rint(tiled * np.iinfo(np.uint16).max), np.uint16)
