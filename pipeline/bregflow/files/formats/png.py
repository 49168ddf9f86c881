"""PNG at 8 and 16 bits. libpng does the pixels, since Pillow reduces 16-bit colour to 8 without a word."""

import logging
import struct
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np

from bregflow.arrays import Array
from bregflow.files.limits import PIXELS, check_size
from bregflow.files.source import Pieces, Source, Variable, assemble

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">8s4x4sIIBB")
_PALETTE = 3
# The chunks that stay true when pixels change: colour space, resolution, text and camera data.
_KEPT = (b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP", b"pHYs", b"tEXt", b"zTXt", b"iTXt", b"eXIf", b"tIME")

# libpng remarks on harmless things, such as interlacing. Without a handler, Python would print them.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


class Png(Source):
    description = "a PNG image"

    def _scan(self) -> Iterable[Variable]:
        with self.path.open("rb") as file:
            signature, first, width, height, depth, colour = _HEADER.unpack(file.read(_HEADER.size))
        if (signature, first) != (_SIGNATURE, b"IHDR"):
            raise self.damaged("it does not start as one")
        check_size(self.path, "pixels", (height, width), PIXELS)
        data = self.path.read_bytes()
        self._extras = b"".join(chunk for name, chunk in _chunks(data) if name in _KEPT)
        self._pixels = imagecodecs.png_decode(data).reshape(height, width, -1)
        if colour == _PALETTE or depth < 8:
            self.notes.append(f"{self.path} has a palette or under 8 bits; it is filled in full 8-bit values")
        variable = Variable("image", self._pixels.shape, self._pixels.dtype, layout="image")
        return [replace(variable, alpha=1 - self._pixels.shape[2] % 2)]

    def _load(self, name: str) -> Array:
        return self._pixels

    def rewrite(self, variable: Variable, target: Path, pieces: Pieces) -> None:
        _write(assemble(variable, pieces), target, self._extras)

    @classmethod
    def create(cls, variable: Variable, target: Path, pieces: Pieces) -> None:
        _write(assemble(variable, pieces), target, b"")

    @classmethod
    def refusal(cls, variable: Variable, suffix: str) -> str | None:
        if variable.layout != "image" or variable.shape[2:] > (4,):
            return "PNG holds images of up to four channels"
        if variable.dtype not in (np.uint8, np.uint16):
            return f"PNG holds unsigned integers of 8 or 16 bits, not {variable.dtype}"
        return None


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each chunk's name, and the whole of it with its length and checksum."""
    start, name = len(_SIGNATURE), b""
    while name != b"IEND":
        end = start + 12 + int.from_bytes(data[start : start + 4])
        if end > len(data):
            raise ValueError("its end is missing")
        name = data[start + 4 : start + 8]
        yield name, data[start:end]
        start = end


def _write(pixels: Array, target: Path, extras: bytes) -> None:
    header, *rest = (chunk for _, chunk in _chunks(bytes(imagecodecs.png_encode(pixels))))
    target.write_bytes(b"".join([_SIGNATURE, header, extras, *rest]))
