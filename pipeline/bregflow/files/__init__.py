"""Users' files: one set of readers and writers for problems and recordings."""

from bregflow.files.formats import SUFFIXES as RECORDING_SUFFIXES
from bregflow.files.formats import lossless_name
from bregflow.files.mask import MaskReader, read_mask
from bregflow.files.options import ReadOptions
from bregflow.files.recording import Recording, open_recording
from bregflow.files.writing import check_array_output, check_output, write_array, write_filled

__all__ = [
    "RECORDING_SUFFIXES",
    "MaskReader",
    "ReadOptions",
    "Recording",
    "check_array_output",
    "check_output",
    "lossless_name",
    "open_recording",
    "read_mask",
    "write_array",
    "write_filled",
]
