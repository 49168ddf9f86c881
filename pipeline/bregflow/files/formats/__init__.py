"""A module per format, loaded only when a file of that format is met."""

import os
from importlib import import_module
from pathlib import Path

from bregflow.errors import InputError
from bregflow.files.options import ReadOptions
from bregflow.files.output import is_zarr
from bregflow.files.source import Source

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat")
_FORMATS = {
    ".wav": "audio.Audio",
    ".flac": "audio.Audio",
    ".npy": "npy.Npy",
    ".npz": "npz.Npz",
    ".mat": "matlab.Matlab",
    ".mtx": "matrix_market.MatrixMarket",
    ".mtx.gz": "matrix_market.MatrixMarket",
    ".zarr": "zarr_store.Zarr",
    ".png": "png.Png",
    ".tif": "tiff.Tiff",
    ".tiff": "tiff.Tiff",
    **dict.fromkeys(TABLE_SUFFIXES, "delimited.Delimited"),
}
SUFFIXES = tuple(_FORMATS)


def suffix_of(path: Path) -> str:
    name = path.name.lower()
    for suffix in _FORMATS:
        if name.endswith(suffix):
            return suffix
    raise InputError(f"the format of {path} is not known from its extension; use {' '.join(_FORMATS)}")


def format_of(suffix: str) -> type[Source]:
    module, name = _FORMATS[suffix].split(".")
    found: type[Source] = getattr(import_module(f"{__name__}.{module}"), name)
    return found


def input_format(path: Path) -> type[Source]:
    """The format of an existing input."""
    try:
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if not os.access(path, os.R_OK):
        raise InputError(f"cannot read {path}: Permission denied")
    if path.is_dir():
        if not is_zarr(path):
            raise InputError(f"{path} is a folder but not a Zarr store; name a file in it")
        return format_of(".zarr")
    if not size:
        raise InputError(f"{path} is empty")
    return format_of(suffix_of(path))


def open_source(path: Path, options: ReadOptions) -> Source:
    return input_format(path)(path, options)
