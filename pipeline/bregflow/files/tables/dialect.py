"""How lines divide into cells. Cells keep their quotes and padding, so joining restores the line."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bregflow.errors import InputError
from bregflow.files.options import ReadOptions
from bregflow.files.tables.cells import CellKind, is_value, kind_of, unquote

# Stands for any run of spaces and tabs.
SPACES = " \t"
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";", "none": None}
# In the order that breaks ties. None is a single column.
_CANDIDATES = ("\t", ";", "|", ",", SPACES, None)
_COMMENT = re.compile(r"\s*(?:#+|%|//|!|`{3}|~{3})")
_DECLARED = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_QUOTED = r'"(?:[^"]|"")*"'
_SPACED_CELL = re.compile(rf"[ \t]*(?:{_QUOTED}(?![^ \t])|[^ \t]+)(?:[ \t]+$)?")
_ONE_COMMA = re.compile(r"\s*[-+]?\d+,[-+]?\d+(?:[eE][-+]?\d+)?\s*")
_NUMBER_WORD = re.compile(r"""(?<![^\s,;|"'])[-+−(.$€£]*\d""")
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 60, 20_000
# No footer is this long, and the start of a line shows what it is.
_SEARCHED_LINES, _SEARCHED_CHARACTERS = 1000, 200


@dataclass(frozen=True)
class Dialect:
    """`delimiter` is None for a single column."""

    delimiter: str | None

    @cached_property
    def _cell(self) -> re.Pattern[str]:
        mark = re.escape(self.delimiter or "\n")
        padding = "" if self.delimiter == " " else " *"
        return re.compile(rf"({padding}{_QUOTED}{padding}|[^{mark}]*){mark}")

    def split(self, line: str) -> list[str]:
        if self.delimiter is None:
            return [line]
        if self.delimiter == SPACES:
            return _SPACED_CELL.findall(line)
        if '"' not in line:
            return line.split(self.delimiter)
        return self._cell.findall(line + self.delimiter)

    def join(self, cells: Sequence[str]) -> str:
        if self.delimiter != SPACES:
            return (self.delimiter or "").join(cells)
        return "".join(
            cell if not place or cell[0].isspace() else " " + cell for place, cell in enumerate(cells)
        )

    def like(self, model: str, text: str) -> str:
        """`text` with the quotes and the padding of another cell."""
        inner = unquote(model)
        before, _, after = model.partition(inner) if inner else ("", "", "")
        if self.delimiter == SPACES and len(before) > 1 and before.isspace():
            before = " " * max(1, len(before) + len(inner) - len(text))
        return self.protect(before + text + after)

    def protect(self, cell: str) -> str:
        if self.delimiter in (None, SPACES) or len(self.split(cell)) == 1:
            return cell
        return '"' + cell.replace('"', '""') + '"'


def is_comment(line: str, dialect: Dialect | None = None) -> bool:
    """Whether a line starts with a comment sign, and not a cell such as #N/A or a column called #."""
    if not _COMMENT.match(line) or re.match(r'#[,;]"?\w', line):
        return False
    first = dialect.split(line)[0] if dialect else re.split(r"[,;|\s]", line.strip())[0]
    return kind_of(first) is not CellKind.MISSING


def uncomment(line: str) -> str:
    return _COMMENT.sub("", line, count=1) if _COMMENT.match(line) else line


def is_declaration(line: str) -> bool:
    return bool(_DECLARED.fullmatch(line))


def sample_places(lines: Sequence[str], top: int = 0) -> list[int]:
    """Some lines of the table proper, from `top` on, by which all the others are judged.

    Lines of words alone divide a file into runs. The table is the run with the most digits, where those
    among many letters count for less.
    """
    runs: list[list[int]] = [[]]
    weights = [0.0]
    for place in range(max(top, len(lines) - _SEARCHED_LINES), len(lines)):
        line = lines[place].lstrip(" \t,;|")[:_SEARCHED_CHARACTERS]
        if not line or is_comment(lines[place]):
            continue
        if not _NUMBER_WORD.search(line) and _word_kinds(line) == {CellKind.TEXT}:
            runs.append([])
            weights.append(0.0)
        else:
            digits, letters = sum(map(str.isdigit, line)), sum(map(str.isalpha, line))
            runs[-1].append(place)
            weights[-1] += (digits + 1) ** 2 / (digits + letters + 1)
    run = runs[weights.index(max(weights))]
    count = min(_SAMPLE_LINES, max(4, _SAMPLE_CHARACTERS // len(lines[run[-1]]))) if run else 1
    return run[:: -max(1, -(-len(run) // count))]


def find_dialect(path: Path, lines: Sequence[str], options: ReadOptions) -> Dialect:
    if options.delimiter is not None:
        if options.delimiter.lower() not in _NAMED and not re.fullmatch(r'[^\w"\r\n]', options.delimiter):
            raise InputError(f"the delimiter {options.delimiter!r} is not one sign, or tab, space or none")
        return Dialect(_NAMED.get(options.delimiter.lower(), options.delimiter))
    if declared := _DECLARED.fullmatch(lines[0]):
        return Dialect(declared[1])
    sample = [lines[place] for place in sample_places(lines)]
    scores = {dialect: _score(dialect, sample) for dialect in map(Dialect, _CANDIDATES)}
    headed = any(score and _has_header(dialect, lines, sample) for dialect, score in scores.items())
    # Under a header with a visible delimiter, spaces belong to the cells, as in "1 mai 2024".
    eligible = [dialect for dialect in scores if not (headed and dialect.delimiter in (SPACES, None))]
    best = max(eligible, key=scores.__getitem__)
    if (
        not headed
        and _has_empty_cells_between_spaces(sample)
        and _score(Dialect(" "), sample) >= scores[best]
    ):
        return Dialect(" ")
    if best.delimiter == "," and scores[Dialect(None)] >= scores[best]:
        return _comma_or_decimal(path, lines, options)
    return best


def _word_kinds(line: str) -> set[CellKind]:
    return {kind_of(word) for word in re.split(r'[,;|"\s]+', line)} - {CellKind.MISSING}


def _score(dialect: Dialect, lines: Sequence[str]) -> int:
    """How many digits end up in numbers and dates. A delimiter that most rows lack scores nothing."""
    digits = 0
    divided: Counter[bool] = Counter()
    for line in lines:
        cells = dialect.split(line)
        kinds = [kind_of(cell) for cell in cells]
        values = [cell for cell, kind in zip(cells, kinds, strict=True) if is_value(kind)]
        if dialect.delimiter in (",", None):
            # "10 200,5" is more often two numbers than one with a space between its thousands.
            values = [cell for cell in values if not re.fullmatch(r"[-+\d.,]+( [\d.,]+)+", cell.strip())]
        digits += sum(max(1, sum(map(str.isdigit, cell))) for cell in values)
        divided[len(cells) > 1] += bool(values)
    # Whether commas divide or mark decimals is settled later.
    enough = divided[True] > (0 if dialect.delimiter == "," else divided[False])
    return digits if dialect.delimiter is None or enough else 0


def _has_empty_cells_between_spaces(sample: Sequence[str]) -> bool:
    """Whether single spaces divide the rows evenly where runs of them do not."""
    rows = [line for line in sample if any(is_value(kind_of(cell)) for cell in Dialect(SPACES).split(line))]
    singly, by_runs = ({len(Dialect(mark).split(line)) for line in rows} for mark in (" ", SPACES))
    return len(singly) == 1 < len(by_runs) and min(singly) >= max(by_runs)


def _has_header(dialect: Dialect, lines: Sequence[str], sample: Sequence[str]) -> bool:
    """Whether a line of names divides as the rows do. Spaces are too common in titles to count."""
    width = Counter(len(dialect.split(line)) for line in sample).most_common(1)[0][0]
    if width == 1 or dialect.delimiter == SPACES:
        return False
    above = ""
    for line in lines[:_SAMPLE_LINES]:
        cells = dialect.split(line)
        if len(cells) == width and any(is_value(kind_of(cell)) for cell in cells):
            break
        above = line if line.strip() else above
    return len(dialect.split(above)) == width and CellKind.TEXT in _word_kinds(above)


def _comma_or_decimal(path: Path, lines: Sequence[str], options: ReadOptions) -> Dialect:
    """Lines such as 1,5 are two numbers or one."""
    if options.decimal is not None:
        return Dialect(None if options.decimal == "," else ",")
    filled = [line for line in lines if line.strip() and not is_comment(line)]
    first = next((place for place, line in enumerate(filled) if kind_of(line) is CellKind.NUMBER), 0)
    rows = filled[first:]
    counts = {line.count(",") for line in rows}
    if counts <= {0, 1} and any(re.search(r",0\d+\s*$", line) for line in rows):
        return Dialect(None)
    names = Dialect(",").split(filled[first - 1]) if first else []
    # "level, mm" may be one name as well as two.
    if names and not any(is_value(kind_of(name)) for name in names) and ", " not in filled[first - 1]:
        return Dialect("," if len(names) > 1 else None)
    if 0 in counts and counts <= {0, 1}:
        return Dialect(None)
    if not all(_ONE_COMMA.fullmatch(line) for line in rows):
        return Dialect(",")
    raise InputError(
        f"{path}: {rows[0].strip()!r} may be two numbers or one with a decimal comma; "
        "say which with --delimiter , or --decimal ,"
    )
