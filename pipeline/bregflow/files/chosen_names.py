"""Output under a name that bregflow chose, which replaces only what bregflow wrote and nobody has changed.

If anything else has the name, the output takes the next of NAME.bregflow.EXT, NAME.bregflow-2.EXT, and so on.
A figure or a report is known by a digest inside it. A recording has no room for one, so it is registered.
"""

import hashlib
import itertools
import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from bregflow.errors import InputError
from bregflow.files.formats.cfl import parts_of
from bregflow.files.output import check_apart, check_target, drafting, publish

_PNG_END = b"\0\0\0\0IEND\xaeB`\x82"
# A stamp lies within this many bytes of the end, so a large file of the user's need not be read.
_STAMP_BYTES = 128


def _names(target: Path) -> Iterator[Path]:
    yield target
    suffix = "".join(target.suffixes[-2 if target.suffix.lower() == ".gz" else -1 :])
    for number in itertools.count(1):
        mark = ".bregflow" if number == 1 else f".bregflow-{number}"
        yield target.with_name(target.name.removesuffix(suffix) + mark + suffix)


def unused_name(target: Path) -> Path:
    return next(filter(_is_unused, _names(target)))


def _is_unused(name: Path) -> bool:
    return not any(map(os.path.lexists, parts_of(name)))


def _place(draft: Path, target: Path, is_ours: Callable[[Path], bool], inputs: Sequence[Path]) -> Path:
    """Move the draft to the first name that is unused, or that holds bregflow's own and is no input."""

    def is_free(name: Path) -> bool:
        with suppress(InputError, OSError):
            if (
                not any(map(Path.is_symlink, parts_of(name)))
                and name.is_dir() == draft.is_dir()
                and is_ours(name)
            ):
                check_apart(name, inputs)
                return True
        return _is_unused(name)

    place = next(filter(is_free, _names(target)))
    for made, part in zip(parts_of(draft), parts_of(place), strict=True):
        publish(made, part)
    return place


def _stamp(content: bytes, is_png: bool) -> bytes:
    """What follows `content` in a stamped file: a text chunk and the end of a PNG, or a comment of HTML."""
    digest = hashlib.sha256(content).hexdigest().encode()
    if not is_png:
        return b"\n<!-- bregflow " + digest + b" -->\n"
    chunk = b"tEXtbregflow\0" + digest
    return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4) + _PNG_END


def is_stamped(path: Path) -> bool:
    """Whether this is a file of `write_stamped`, unchanged."""
    is_png = path.suffix == ".png"
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                file.seek(-_STAMP_BYTES, os.SEEK_END)
                if b"bregflow" not in file.read():
                    return False
            content, length = path.read_bytes(), len(_stamp(b"", is_png))
            return content[-length:] == _stamp(content[:-length], is_png)
    return False


def write_stamped(target: Path, content: bytes, inputs: Sequence[Path] = ()) -> Path:
    """Write a PNG image or an HTML page, and return where it went."""
    check_target(unused_name(target))
    content = content.removesuffix(_PNG_END)
    with drafting(target, target.parent) as draft:
        draft.write_bytes(content + _stamp(content, target.suffix == ".png"))
        return _place(draft, target, is_stamped, inputs)


def _digest(path: Path, name: str) -> str:
    """Of a file or a folder, and of the name that it was meant to have."""
    digest = hashlib.sha256(os.fsencode(name))
    for part in filter(Path.is_file, [path, *sorted(path.rglob("*"))]):
        with part.open("rb") as file:
            digest.update(os.fsencode(part.relative_to(path)) + hashlib.file_digest(file, "sha256").digest())
    for header in parts_of(path)[1:]:
        digest.update(header.read_bytes())
    return digest.hexdigest()


def write_registered(
    target: Path, write: Callable[[Path], None], register: Path, inputs: Sequence[Path] = ()
) -> Path:
    """Have `write` make a file or a folder at the path that it is given, and return where that went.

    `register` is a folder with an empty file for each output, named for its digest.
    """
    check_target(unused_name(target), filter(Path.is_dir, inputs))
    with drafting(target, target.parent) as draft:
        write(draft)
        new = _digest(draft, target.name)
        with suppress(OSError):  # Without its entry, an output is only taken for the user's.
            register.mkdir(exist_ok=True)
            (register / new).touch()

        def is_ours(name: Path) -> bool:
            return (old := _digest(name, target.name)) == new or (register / old).exists()

        return _place(draft, target, is_ours, inputs)
