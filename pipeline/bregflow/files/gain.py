"""Lowering the gain of a recovery whose peaks an integer file could not hold."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from bregflow.arrays import Array
from bregflow.files.formats import format_of, suffix_of
from bregflow.files.recording import Recording


def unclipped(
    pieces: Iterable[Array], recording: Recording, output: Path, note: Callable[[str], None]
) -> Iterator[Array]:
    """The pieces, scaled so that `output` can store them. They wait on disk until their peak is known."""
    stays_integer = recording.kind == "image" or isinstance(recording.source, format_of(suffix_of(output)))
    if not (recording.value_range and stays_integer):
        yield from pieces
        return
    (floor, ceiling), count = recording.value_range, 0
    low, high = floor, ceiling
    with tempfile.TemporaryFile() as spool:
        for piece in pieces:
            low, high = np.nanmin(piece, initial=low), np.nanmax(piece, initial=high)
            np.save(spool, piece)
            count += 1
        if floor < 0 < ceiling:  # zero stays zero
            gain, offset = min(floor / low, ceiling / high), 0.0
        else:
            gain = (ceiling - floor) / (high - low)
            offset = floor - gain * low
        if gain < 1:
            shift = f" and raised by {offset:.6g}" if offset else ""
            note(
                f"all of {output} is multiplied by {gain:.6g} ({20 * np.log10(gain):.1f} dB){shift}, "
                "so that the restored peaks fit its integers"
            )
        spool.seek(0)
        yield from (gain * np.load(spool) + offset for _ in range(count))
