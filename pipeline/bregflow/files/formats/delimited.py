"""CSV, TSV and other delimited text, plain or gzipped."""

import csv
import gzip
from collections.abc import Iterable, Sequence
from pathlib import Path

from bregflow.files.formats import suffix_of
from bregflow.files.formats.tabular import Tabular
from bregflow.files.options import ReadOptions
from bregflow.files.tables.editor import Editor, Value
from bregflow.files.tables.table import Table
from bregflow.files.text import decode_file

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


class Delimited(Tabular):
    description = "a table"

    @classmethod
    def open_table(cls, path: Path, options: ReadOptions) -> Table:
        return Table(path, options, decode_file(path, options.encoding))

    @classmethod
    def write_table(cls, editor: Editor, target: Path) -> None:
        converted = _plain_suffix(target) != _plain_suffix(editor.table.path)
        data = editor.table.text.encode(
            editor.text(_DELIMITERS.get(_plain_suffix(target)) if converted else None)
        )
        target.write_bytes(gzip.compress(data, mtime=0) if target.suffix.lower() == ".gz" else data)

    @classmethod
    def write_rows(cls, names: Sequence[str], rows: Iterable[Sequence[Value]], target: Path) -> None:
        opener = gzip.open if target.suffix.lower() == ".gz" else open
        with opener(target, "wt", newline="", encoding="utf-8", errors="replace") as file:
            delimiter = _DELIMITERS.get(_plain_suffix(target), "\t")
            writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
            writer.writerows([names] if names else [])
            writer.writerows(rows)


def _plain_suffix(path: Path) -> str:
    return suffix_of(path).removesuffix(".gz")
