"""The largest inputs that are read. A compressed file counts as what it expands to."""

import gzip
import io
import math
import zlib
from pathlib import Path

from bregflow.errors import InputError

# Parsed cells take about ten times the room of their text. This is some 20 million rows of three columns.
TEXT_BYTES = 2**29
# The cells of a workbook's sheet or a Parquet file: as many short numbers as that much text holds.
TABLE_CELLS = 2**26
# Numbers held in memory at once: 16 GiB in double precision, a dense matrix of 46,000 × 46,000.
LOADED_VALUES = 2**31
# Numbers in a recording that is streamed: two months of 48 kHz in four channels.
STREAMED_VALUES = 2**40
# An image of 23,000 × 23,000, several times what the largest camera sensors give.
PIXELS = 2**29
# The rows of a table once its absent ones are put back: as many as the largest table has.
TABLE_ROWS = 2**25


def read_expanded(path: Path, limit: int) -> bytes:
    """The bytes of a file, which may be gzipped. Those of one that is too large are counted, never held."""
    check_size(path, "bytes of text", (path.stat().st_size,), limit)
    if not (data := path.read_bytes()).startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as expanded:
            size = 0
            while block := expanded.read(2**20):
                size += len(block)
                check_size(path, "bytes or more once expanded", (size,), limit)
            expanded.seek(0)
            return expanded.read()
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is cut short or damaged: {error}") from error


def check_size(path: Path, what: str, shape: tuple[int, ...], limit: int) -> None:
    """Refuse a `shape` of more than `limit` entries, which are called `what`."""
    if math.prod(shape) > limit:
        size = " × ".join(f"{length:,}" for length in shape)
        raise InputError(f"{path} has {size} {what}, over the limit of {limit:,}; split it into parts")
