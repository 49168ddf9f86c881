"""Parquet, through Arrow. Its columns keep their types."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bregflow.files.formats.tabular import Tabular
from bregflow.files.limits import TABLE_CELLS, TEXT_BYTES, check_size
from bregflow.files.options import ReadOptions
from bregflow.files.tables.editor import Editor, Value
from bregflow.files.tables.table import Table


class Parquet(Tabular):
    description = "a Parquet file"

    @classmethod
    def open_table(cls, path: Path, options: ReadOptions) -> Table:
        stored = _load(path)
        rows = zip(*map(_texts, stored.columns), strict=True)
        return Table.of_cells(path, replace(options, header=1), [stored.column_names, *rows])

    @classmethod
    def write_table(cls, editor: Editor, target: Path) -> None:
        table = editor.table
        if table.path.suffix.lower() != ".parquet":
            cls.write_rows([*map(table.name, range(table.width))], editor.rows(text_around=False), target)
            return
        stored = _load(table.path)
        # Each row of the output is a row of the input, or None; line 0 is the header.
        sources: list[int | None] = []
        edits: list[dict[int, Any]] = [{} for _ in stored.columns]
        for line in range(1, len(stored) + 1):
            sources.append(line - 1)
            for column, value in editor.changed.get(line, {}).items():
                edits[column][len(sources) - 1] = value
            for row in editor.inserted.get(line, ()):
                labels = {column: stored[column][line - 1].as_py() for column in editor.constant_labels}
                for column, new in (labels | row.times | row.values).items():
                    edits[column][len(sources)] = new
                sources.append(None)
        columns = [
            _edited(column.take(sources), new) for column, new in zip(stored.columns, edits, strict=True)
        ]
        fields = [
            field.with_nullable(field.nullable or column.null_count > 0)
            for field, column in zip(stored.schema, columns, strict=True)
        ]
        pq.write_table(pa.table(columns, schema=pa.schema(fields, stored.schema.metadata)), target)

    @classmethod
    def write_rows(cls, names: Sequence[str], rows: Iterable[Sequence[Value]], target: Path) -> None:
        columns = [
            pa.array([str(value) if isinstance(value, complex) else value for value in column])
            for column in zip(*rows, strict=True)
        ]
        names = names or [f"channel_{number + 1}" for number in range(len(columns))]
        texts = [name.encode(errors="replace").decode() for name in names]
        unique = [
            name if texts.index(name) == place else f"{name}_{place + 1}" for place, name in enumerate(texts)
        ]
        pq.write_table(pa.table(columns, names=unique), target)


def _load(path: Path) -> Any:
    with pq.ParquetFile(path) as file:
        facts = file.metadata
        check_size(path, "cells", (facts.num_rows, facts.num_columns), TABLE_CELLS)
        batches, size = [], 0
        # The header cannot say how far repeated text expands, so that is counted as it is read.
        for batch in file.iter_batches(batch_size=1024):
            size += batch.nbytes
            check_size(path, "bytes or more once expanded", (size,), TEXT_BYTES)
            batches.append(batch)
        return pa.Table.from_batches(batches, file.schema_arrow)


def _texts(column: Any) -> list[str]:
    kind = column.type
    if pa.types.is_nested(kind) or pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        return [""] * len(column)
    if pa.types.is_duration(kind):
        return [f"{count} {kind.unit}" for count in column.cast(pa.int64()).to_pylist()]
    exact = column.cast(pa.float64()) if pa.types.is_floating(kind) else column
    absent = "NaN" if pa.types.is_floating(kind) or pa.types.is_integer(kind) else ""
    texts = exact.cast(pa.string())
    if pa.types.is_temporal(kind):
        texts = pc.replace_substring_regex(texts, r"\.0+($|\D)", r"\1")
    return list(texts.fill_null(absent).to_pylist())


def _edited(column: Any, new: dict[int, Any]) -> Any:
    """A column with new values, which are numbers or text, in its own type."""
    if not new:
        return column
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    values = pa.array(list(new.values()), from_pandas=True)
    if pa.types.is_duration(kind):
        values = pa.array([int(text.split()[0]) for text in new.values()])
    elif pa.types.is_time(kind):
        values = pa.array([f"1970-01-01 {text}" for text in new.values()]).cast(pa.timestamp(kind.unit))
    elif pa.types.is_integer(kind) and pa.types.is_floating(values.type):
        limits = np.iinfo(kind.to_pandas_dtype())
        rounded = np.clip(np.rint(values.to_numpy(zero_copy_only=False)), limits.min, limits.max)
        values = pa.array(rounded, from_pandas=True)
    order = np.arange(len(column))
    order[list(new)] = len(column) + np.arange(len(new))
    whole = pa.chunked_array([*column.cast(kind).chunks, values.cast(kind, safe=False)]).take(order)
    return whole if kind == column.type else whole.dictionary_encode().cast(column.type)
