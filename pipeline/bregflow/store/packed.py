"""JSON that is held compressed, since a driver keeps the task and the header of every block."""

import json
import zlib
from functools import lru_cache
from typing import Any

# A window that holds one header, and a state that is quick to set up.
_WINDOW, _MEMORY_LEVEL = -13, 4
# The first text with each set of keys and about each length. Later ones are stored as their differences from
# it.
_examples: dict[tuple[Any, ...], bytes] = {}


class Packed:
    """A dictionary that is never changed."""

    __slots__ = ("_content", "_example")

    def __init__(self, value: dict[str, Any]) -> None:
        text = json.dumps(value, separators=(",", ":")).encode()
        self._example = _examples.setdefault((len(text).bit_length(), *value), text[: 2**-_WINDOW // 2])
        packer = zlib.compressobj(wbits=_WINDOW, memLevel=_MEMORY_LEVEL, zdict=self._example)
        self._content = packer.compress(text) + packer.flush()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Packed) and self._value == other._value

    @property
    def _value(self) -> dict[str, Any]:
        return _unpacked(self._content, self._example)


@lru_cache(maxsize=16)
def _unpacked(content: bytes, example: bytes) -> dict[str, Any]:
    value: dict[str, Any] = json.loads(zlib.decompressobj(_WINDOW, example).decompress(content))
    return value
