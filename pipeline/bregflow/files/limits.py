"""The largest inputs that are read. Each is checked from a header or a file's size, before any data."""

import math
from pathlib import Path

from bregflow.errors import InputError

# Parsed cells take about ten times the room of their text. This is some 20 million rows of three columns.
TEXT_BYTES = 2**29
# Numbers held in memory at once: 16 GiB in double precision, a dense matrix of 46,000 × 46,000.
LOADED_VALUES = 2**31
# Numbers in a recording that is streamed: two months of 48 kHz in four channels.
STREAMED_VALUES = 2**40
# An image of 23,000 × 23,000, several times what the largest camera sensors give.
PIXELS = 2**29
# The rows of a table once its absent ones are put back: as many as the largest table has.
TABLE_ROWS = 2**25


def check_size(path: Path, what: str, shape: tuple[int, ...], limit: int) -> None:
    """Refuse a `shape` of more than `limit` entries, which are called `what`."""
    if math.prod(shape) > limit:
        size = " × ".join(f"{length:,}" for length in shape)
        raise InputError(f"{path} has {size} {what}, over the limit of {limit:,}; split it into parts")
