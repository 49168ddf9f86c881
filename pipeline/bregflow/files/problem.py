"""A and b, from one file that holds both or from a file for each."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.files.formats import input_format
from bregflow.files.formats.tabular import Tabular
from bregflow.files.limits import LOADED_VALUES, check_size
from bregflow.files.options import ReadOptions
from bregflow.files.source import Source, Variable, listing, pick_columns
from bregflow.files.tables.matrix import TableMatrix

_ROLES = ("A", "b")


@dataclass(frozen=True)
class System:
    """`b` is a vector, or has a column for each right-hand side. `notes` say what had to be assumed."""

    A: Any
    b: Array
    notes: tuple[str, ...]


def read_system(
    path: str | os.PathLike[str],
    b_path: str | os.PathLike[str] | None = None,
    variables: tuple[str, ...] = (),
    options: ReadOptions | None = None,
) -> System:
    """Read a problem. `variables` are such as "A=Phi" or "b=y"; a bare name takes the role that fits it.

    `options.column` picks columns of b.
    """
    options = options or ReadOptions()
    if Path(path).suffix.lower() == ".xlsx" and b_path is None and not options.column:
        b_path = path if variables or {"a", "b"} <= _sheets(Path(path)).keys() else None
    names, bare = _parse(variables)
    first = _open(Path(path), options, "A", names)
    second = first if b_path is None else _open(Path(b_path), options, "b", names)
    _assign(names, bare, first, second)
    tables = [source for source in dict.fromkeys([first, second]) if isinstance(source, TableMatrix)]
    notes = [note for table in tables for note in table.notes()]
    if isinstance(first, TableMatrix) and second is first:
        return System(*_split(first, options.column), tuple(notes))
    A, taken = _matrix(first, names, second is first, notes)
    if isinstance(second, TableMatrix):
        second.drop_column_number(A.shape[0])
        b = second.read(second.table.find(options.column) or second.measured)
        hint = second.length_hint(A.shape[0])
    else:
        b, hint = (
            _measurements(second, names.get("b"), A.shape[0], taken if second is first else None, notes),
            "",
        )
    b = _oriented(b, A.shape, Path(b_path or path), hint, notes)
    if options.column and not isinstance(second, TableMatrix):
        b = b[:, pick_columns(second.path, options.column, b.shape[1])]
    return System(A, b[:, 0] if b.shape[1] == 1 else b, tuple(notes))


def read_matrix(path: Path, variable: str | None = None) -> tuple[Any, list[str]]:
    """A alone, and notes on what had to be assumed."""
    names = {"A": variable} if variable else {}
    source = _open(path, ReadOptions(), "A", names)
    _assign(names, [], source, source)
    notes = list(source.notes()) if isinstance(source, TableMatrix) else []
    return _matrix(source, names, False, notes)[0], notes


def _sheets(path: Path) -> dict[str, str]:
    """The titles of a workbook's sheets, by their lower case."""
    from bregflow.files.formats.workbook import Workbook

    return {title.lower(): title for title in Workbook.sheets(path)} if input_format(path) is Workbook else {}


def _open(path: Path, options: ReadOptions, role: str, names: dict[str, str]) -> Source | TableMatrix:
    kind = input_format(path)
    if not issubclass(kind, Tabular):
        return kind(path, replace(options, column=()))
    if path.suffix.lower() == ".xlsx":
        options = replace(options, variable=names.get(role) or _sheets(path).get(role.lower()))
    with kind.reading(path):
        return TableMatrix(kind.open_table(path, options), timed=role == "b")


def _parse(variables: tuple[str, ...]) -> tuple[dict[str, str], list[str]]:
    """The names that are given with a role, and those without."""
    given = [part.strip().rpartition("=") for item in variables for part in item.split(",")]
    names = {"A" if role.lower() == "a" else role.lower(): name for role, _, name in given if role}
    if not set(names) <= set(_ROLES) or len(given) > len(_ROLES):
        raise InputError(f"--variable is {', '.join(variables)}; give it as A=NAME and b=NAME, once each")
    return names, [name for role, _, name in given if not role]


def _assign(
    names: dict[str, str], bare: list[str], first: Source | TableMatrix, second: Source | TableMatrix
) -> None:
    """Add the names without a role to `names`."""
    free = [role for role in _ROLES if role not in names]
    if len(bare) == 1 and len(free) == 2:
        free = [_role_of(bare[0], first, second)]
    names.update(zip(free, bare, strict=False))
    for role, source in zip(_ROLES, (first, second), strict=True):
        if role in names and isinstance(source, TableMatrix) and not source.table.options.variable:
            way = "name its sheets as A=NAME and b=NAME" if source.table.sheet else "use --column for b"
            raise InputError(f"{source.table.path} is a table, which has no variables; {way}")


def _role_of(name: str, first: Source | TableMatrix, second: Source | TableMatrix) -> str:
    if isinstance(first, TableMatrix) or (second is not first and not first.has(name)):
        return "b"
    if not _is_matrix(first.named(name)):
        return "b"
    has_only_a = second is first and first.has("A") and not first.has("b") and name.lower() != "a"
    return "b" if has_only_a or name.lower().startswith(("b", "y")) else "A"


def _is_matrix(variable: Variable) -> bool:
    return sum(length > 1 for length in variable.shape) == 2


def _conventional(source: Source, role: str) -> list[Variable]:
    """The variables called A or b, in a struct or not, and in another letter case if there are no such."""
    leaves = [
        (variable.name.replace("/", ".").rpartition(".")[2], variable)
        for variable in source.variables.values()
    ]
    exact = [variable for leaf, variable in leaves if leaf == role]
    return exact or [
        variable for leaf, variable in leaves if leaf.lower() == role.lower() and variable.size > 1
    ]


def _matrix(
    source: Source | TableMatrix, names: dict[str, str], shared: bool, notes: list[str]
) -> tuple[Any, str | None]:
    """A, and the name that it goes by."""
    if isinstance(source, TableMatrix):
        return source.read(source.measured), None
    everything = list(source.variables.values())
    if shared and len(everything) == 1:
        raise InputError(f"{source.path} holds one array, {everything[0]}; give b in a second file")
    if "A" in names:
        variable = source.named(names["A"])
    else:
        others = [variable for variable in everything if not (shared and variable.name == names.get("b"))]
        matrices = _conventional(source, "A") or list(filter(_is_matrix, others))
        variable = source.only(everything if len(everything) == 1 else matrices, "A", "--variable A=NAME")
        if len(everything) > 1 and variable.name != "A":
            notes.append(f"A is {variable}")
    A = _values(source, variable)
    if A.ndim != 2:
        raise InputError(f"{source.path}: {variable} is not a matrix, so it cannot be A; is it b?")
    return A, variable.name


def _measurements(source: Source, name: str | None, m: int, taken: str | None, notes: list[str]) -> Array:
    others = [variable for variable in source.variables.values() if variable.name != taken]
    if name is not None:
        variable = source.named(name)
    else:
        fitting = [variable for variable in others if m in variable.shape or m == variable.size]
        named = [variable for variable in _conventional(source, "b") if variable in others]
        candidates = others if len(others) == 1 else named or fitting
        variable = source.only(candidates, f"b, of {m} rows", "--variable b=NAME")
        if rivals := [other for other in fitting if other != variable and _akin(other, variable)]:
            notes.append(f"b is {variable}; --variable b=NAME takes another: {listing(rivals)}")
        elif len(source.variables) > 1 and variable.name != "b":
            notes.append(f"b is {variable}")
    check_size(source.path, "values", variable.shape, LOADED_VALUES)
    b = _values(source, variable)
    return np.asarray(b.toarray() if variable.sparse else b)


def _akin(other: Variable, chosen: Variable) -> bool:
    """Whether a name marks another version of the measurements, as b_noise does beside b."""
    return other.name.lower().startswith(chosen.name.lower())


def _values(source: Source, variable: Variable) -> Any:
    values = source.load(variable.name)
    if variable.sparse:
        return values
    parts = np.ascontiguousarray(values).view(values.real.dtype) if values.dtype.kind == "c" else values
    if variable.scale != 1 or variable.offset or variable.is_no_data(parts).any():
        values = variable.decode(parts).view(np.complex128 if values.dtype.kind == "c" else np.float64)
    return values.squeeze() if values.ndim > 2 else values


def _oriented(b: Array, shape: tuple[int, int], path: Path, hint: str, notes: list[str]) -> Array:
    """b with a row for each row of A."""
    m, n = shape
    if b.ndim > 2:
        raise InputError(f"b in {path} has shape {b.shape}; it must be a vector or a matrix")
    if b.size == max(b.shape, default=1):
        b = b.reshape(-1, 1)
    if len(b) != m and b.shape[1] == m:
        notes.append(f"each of the {len(b):,} rows of b is taken as one right-hand side")
        return b.T
    if len(b) != m:
        hint = hint or ("is A transposed?" if n in b.shape else "b needs one for each row")
        raise InputError(f"b in {path} has {len(b)} entries but A has {m} rows and {n} columns; {hint}")
    return b


def _split(matrix: TableMatrix, wanted: tuple[str, ...]) -> tuple[Array, Array]:
    """A and b from one table, in which b is the columns that are asked for, or the one called b or y."""
    table = matrix.table
    named = [column for column in matrix.measured if table.name(column).lower() in ("b", "y")]
    # In a header such as a,b,c the name means nothing.
    lettered = {"a", "b", "c"} <= {name.lower() for name in table.heading.names}
    columns = table.find(wanted) or (named if len(named) == 1 and not lettered else [])
    if not columns:
        names = listing([table.name(column) for column in matrix.measured])
        raise InputError(
            f"{table.path} is one table; give b in a second file, or with --column one of: {names}"
        )
    b = matrix.read(columns)
    A = matrix.read([column for column in matrix.measured if column not in columns])
    return A, b[:, 0] if len(columns) == 1 else b
