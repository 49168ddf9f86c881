"""Text as editors and spreadsheets save it: any byte-order mark, code page or line ending."""

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path

from bregflow.errors import InputError
from bregflow.files.limits import TEXT_BYTES, read_expanded

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
CODE_PAGES = (*(f"cp{page}" for page in range(1250, 1259)), "cp874", "cp932", "cp936", "cp949", "cp950")
_MARK = "\ufeff"
_BINARY = re.compile("[\x00-\x08\x0e-\x19]")
# Western words have an accent here and there; other scripts fill whole words with high bytes.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")
_SAMPLE = 2**16
# Exports leave the odd control character. In compressed data they are 8% of the bytes.
_STRAY_CONTROLS = 0.04


@dataclass(frozen=True)
class Text:
    """A file's characters with their own line endings, and what it takes to write them the same way."""

    content: str
    encoding: str
    mark: str
    guessed: bool

    def encode(self, content: str) -> bytes:
        return (self.mark + content).encode(self.encoding, "surrogateescape")


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The text of a file, without a byte-order mark and with every line ending in a line feed."""
    content = decode_file(Path(path), encoding).content
    return re.sub("\r+\n|\r", "\n", content).rstrip("\x1a")


def decode_file(path: Path, encoding: str | None = None) -> Text:
    """Decode a file by its byte-order mark, else by `encoding`, else by its look."""
    try:
        data = read_expanded(path, TEXT_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    marked = next((name for name in _UNICODE if data.startswith(_MARK.encode(name))), None)
    chosen = marked or _named(encoding) or _unicode(data)
    name = chosen or _code_page(data)
    try:
        # A byte that a guessed code page lacks is carried through, so the file can be written back as it was.
        content = data.decode(name, "strict" if chosen else "surrogateescape")
    except UnicodeError as error:
        raise InputError(f"{path} is not valid {name}; it is cut short, or in another encoding") from error
    if len(_BINARY.findall(content, 0, _SAMPLE)) > min(len(content), _SAMPLE) * _STRAY_CONTROLS:
        raise InputError(f"{path} holds binary data where text was expected; is its extension right?")
    return Text(content.removeprefix(_MARK), name, _MARK if marked else "", guessed=not chosen)


def _named(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        "".encode(encoding)
    except LookupError as error:
        raise InputError(f"unknown encoding {encoding!r}; try utf-8, utf-16 or cp1252") from error
    name = codecs.lookup(encoding).name
    # These would add a mark on writing. Without one, the bytes show the order better than the name does.
    return None if name in ("utf-8-sig", "utf-16", "utf-32") else name


def _unicode(data: bytes) -> str | None:
    """The Unicode encoding of unmarked bytes. Wide ones show in where ASCII characters leave zeros."""
    head = data[:_SAMPLE]
    zeros = tuple(2 * head[place::4].count(0) > len(head) / 4 for place in range(4))
    wide = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    if zeros in wide:
        return wide[zeros]
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _code_page(data: bytes) -> str:
    """A Windows code page that gives the same bytes back. Digits and separators are alike in all of them."""
    head = data[:_SAMPLE]
    if _OTHER_SCRIPT.search(head):
        from charset_normalizer import from_bytes

        words = b"\n".join(line for line in head.splitlines() if not line.isascii())
        for match in from_bytes(words, cp_isolation=[codecs.lookup(page).name for page in CODE_PAGES]):
            if data.decode(match.encoding, "replace").encode(match.encoding, "replace") == data:
                return match.encoding
    return "cp1252"
