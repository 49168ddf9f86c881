"""Reading a TOML file of settings: a spec, a cluster file or a schedule. Any fault is one line."""

import logging
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from bregflow.errors import InputError
from bregflow.files.text import decode_file, read_text

# The papers' longest spec has 6 kB, and its tables go five deep.
_MOST_BYTES, _DEEPEST = 2**21, 32
# tomllib takes time and memory as the square of a dotted key's length, so those are looked for first.
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_DEEPEST}}}""")
_TOO_DEEP = f"its tables or lists are nested more than {_DEEPEST} deep"
_TOO_LONG = "it has a whole number beyond 64 bits"


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's top table. Warns if a value was read in a code page that had to be guessed."""
    with suppress(OSError):  # which reading it reports
        if (size := Path(path).stat().st_size) > _MOST_BYTES:
            raise InputError(f"{path} has {size:,} bytes, and the limit for TOML is {_MOST_BYTES:,}")
    text = read_text(path)
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        table = tomllib.loads(text)
        words = list(_non_ascii(table))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error!s:.200}{_line_of(error, text)}") from None
    except (RecursionError, ValueError) as error:
        fault = _TOO_LONG if isinstance(error, ValueError) else _TOO_DEEP
        raise InputError(f"{path} cannot be read: {fault}; is it the right file?") from None
    if damaged := [word for word in words if re.search("[\x80-\x9f\ud800-\udfff\ufffd]", word)]:
        raise InputError(f"{path} has a stray byte in {damaged[0]!a:.80}; mend it, and save it as UTF-8")
    if words and (decoded := decode_file(Path(path))).guessed:
        logging.getLogger(__name__).warning(
            f"{path} is not UTF-8, and was read as {decoded.encoding}, which gives "
            f"{', '.join(map(repr, dict.fromkeys(words))):.200}. If that is wrong, save it as UTF-8."
        )
    return table


def _non_ascii(value: Any, depth: int = 0) -> Iterator[str]:
    """The keys and values that depend on the encoding. Raises as tomllib does beyond its own limits."""
    if depth > _DEEPEST:
        raise RecursionError
    if isinstance(value, int) and value.bit_length() > 64:
        raise ValueError
    if isinstance(value, str) and not value.isascii():
        yield value
    elif isinstance(value, dict | list):
        for part in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _non_ascii(part, depth + 1)


def _line_of(error: tomllib.TOMLDecodeError, text: str) -> str:
    """Text pasted from a page can have quotes and spaces that only look right, so they are spelled out."""
    place = re.search(r"at line (\d+), column \d+\)$", str(error))
    return f"; the line is {text.split(chr(10))[int(place[1]) - 1].rstrip()!a:.120}" if place else ""
