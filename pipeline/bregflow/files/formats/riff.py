"""Where the samples lie in a WAV file.

libsndfile reads a truncated file as a shorter one, and drops markers, broadcast fields and the speaker
layout on writing. Knowing the place of the samples is enough to notice the first and to keep the second.
"""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

_EXTENSIBLE = 0xFFFE
# What recorders write for a length while they do not know it: ffmpeg and RF64, SoX, arecord, others.
_UNKNOWN_LENGTHS = (0xFFFFFFFF, 0x7FFFF000, 0x80000000, 0x7FFFFFFF)
# SoX rounds its placeholder down to a whole frame.
_FRAME_SLACK = 4096


@dataclass(frozen=True)
class Samples:
    """The data chunk. `promised` is its length in bytes by the header, where the header gives one."""

    offset: int
    promised: int | None
    valid_bits: int
    byte_order: Literal["little", "big"]


def find_samples(path: Path) -> Samples | None:
    """The data chunk, or None for a file that is not RIFF, RIFX or RF64."""
    with path.open("rb") as file:
        magic = file.read(12)[:4]
        if magic not in (b"RIFF", b"RIFX", b"RF64"):
            return None
        order = ">" if magic == b"RIFX" else "<"
        long_length, bits = None, 0
        while len(head := file.read(8)) == 8:
            name, length = struct.unpack(f"{order}4sI", head)
            start = file.tell()
            if name == b"data":
                unknown = any(0 <= mark - length < _FRAME_SLACK for mark in _UNKNOWN_LENGTHS)
                promised = long_length or (None if unknown else length)
                return Samples(start, promised, bits, "big" if order == ">" else "little")
            if name == b"ds64":
                long_length = struct.unpack("<QQ", file.read(16))[1]
            elif name == b"fmt ":
                body = file.read(20)
                if struct.unpack_from(f"{order}H", body)[0] == _EXTENSIBLE:
                    bits = struct.unpack_from(f"{order}H", body, 18)[0]
            file.seek(start + length + length % 2)
    raise ValueError("it ends before its samples begin")
