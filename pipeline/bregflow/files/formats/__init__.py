"""A module per format, loaded only when a file of that format is met."""

import os
from importlib import import_module
from pathlib import Path

from bregflow.errors import InputError
from bregflow.files.options import ReadOptions
from bregflow.files.output import is_zarr
from bregflow.files.source import Source

_SUFFIXES_OF = {
    "audio.Audio": ".wav .flac .aiff .aif .aifc .mp3 .ogg .oga .opus",
    "png.Png": ".png",
    "tiff.Tiff": ".tif .tiff",
    "picture.Picture": ".jpg .jpeg .bmp",
    "npy.Npy": ".npy",
    "npz.Npz": ".npz",
    "matlab.Matlab": ".mat",
    "matrix_market.MatrixMarket": ".mtx .mtx.gz",
    "zarr_store.Zarr": ".zarr",
    "hdf5.Hdf5": ".h5 .hdf5 .nc .nc4",
    "delimited.Delimited": ".csv .tsv .tab .txt .dat .csv.gz .tsv.gz .tab.gz .txt.gz .dat.gz",
    "workbook.Workbook": ".xlsx",
    "parquet.Parquet": ".parquet",
}
_FORMATS = {suffix: name for name, suffixes in _SUFFIXES_OF.items() for suffix in suffixes.split()}
SUFFIXES = tuple(_FORMATS)
# The formats that are read but never written, and what takes their place.
LOSSY = {**dict.fromkeys((".mp3", ".ogg", ".oga", ".opus"), ".wav"), ".jpg": ".png", ".jpeg": ".png"}
_CONVERSIONS = {
    ".xls .xlsm .xlsb .ods .numbers": "save it as .xlsx or .csv in a spreadsheet program",
    ".m4a .aac .wma .caf .au .amr .mp4 .webm .mov": "convert it with `ffmpeg -i {name} {stem}.wav`",
    ".gif .webp .heic .avif .jp2 .pgm .ppm": "convert it with ImageMagick: `magick {name} {stem}.png`",
    ".cfl .hdr": "if it is k-space from BART, use `bregflow reconstruct`",
    ".zip .7z .rar .tar .gz .bz2 .xz .zst": "unpack it first",
}
_ANY_CONVERSION = (
    "end its name in .txt if it is a table in text, or else load it in Python and pass the array to "
    "bregflow, or save that with numpy.save"
)


def lossless_name(name: str) -> str:
    """The name for a recording's output. photo.jpg gives photo.jpg.png, which photo.png cannot give."""
    return name + LOSSY.get(Path(name).suffix.lower(), "")


def suffix_of(path: Path, advice: str = "choose another") -> str:
    name = path.name.lower()
    for suffix in _FORMATS:
        if name.endswith(suffix):
            return suffix
    known = " ".join(suffix for suffix in _FORMATS if not suffix.endswith(".gz"))
    raise InputError(f"the format of {path} is not known from its extension; {advice}. Known: {known}")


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
    ways = (way for suffixes, way in _CONVERSIONS.items() if path.suffix.lower() in suffixes.split())
    return format_of(suffix_of(path, next(ways, _ANY_CONVERSION).format(name=path.name, stem=path.stem)))


def open_source(path: Path, options: ReadOptions) -> Source:
    return input_format(path)(path, options)
