"""A check of the tags within a MATLAB v5 variable. SciPy trusts them, and crashes on damaged ones."""

import struct
import zlib
from collections.abc import Iterator

COMPRESSED = 15
_MATRIX = 14
_DATA_TYPES = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})
_TAG_BYTES = 8
_COMPLEX_FLAG = 0x800
# The elements of a real array, by class: flags, shape, name and values, and a sparse one's two of indices.
_PARTS = {4: 4, 5: 6, **dict.fromkeys(range(6, 16), 4)}


def check_variable(element: bytes, order: str) -> None:
    """Raise unless these bytes, from the variable's own tag on, are well formed. `order` is < or >."""
    data = memoryview(element)
    if struct.unpack_from(f"{order}I", data)[0] == COMPRESSED:
        # No more is expanded than the tag within declares, which is under 4 GiB.
        tag = zlib.decompressobj().decompress(data[_TAG_BYTES:], _TAG_BYTES)
        size = _TAG_BYTES + struct.unpack(f"{order}II", tag)[1]
        data = memoryview(zlib.decompressobj().decompress(data[_TAG_BYTES:], size))
    _check_array(data[_TAG_BYTES:], order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start + _TAG_BYTES <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        first, step = start + _TAG_BYTES, _TAG_BYTES + size + -size % _TAG_BYTES
        if kind >> 16:  # Up to four bytes share the eight of their tag.
            kind, size, first, step = kind & 0xFFFF, kind >> 16, start + 4, _TAG_BYTES
        if kind not in (_MATRIX, *_DATA_TYPES) or first + size > len(data):
            raise ValueError("a variable has a part of unknown type or impossible length")
        yield kind, data[first : first + size]
        start += step


def _check_array(data: memoryview, order: str) -> None:
    parts = list(_elements(data, order))
    if not parts:
        return
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0]
    class_, nested = flags & 0xFF, [body for kind, body in parts if kind == _MATRIX]
    needed = _PARTS.get(class_, 0) + bool(flags & _COMPLEX_FLAG)
    lacking = class_ in _PARTS and (nested or len(parts) < needed or not parts[1][1])
    if lacking or len(parts[0][1]) != _TAG_BYTES:
        raise ValueError("a variable lacks a part that its class calls for")
    for body in nested:
        _check_array(body, order)
