"""What a cell holds, judged by its look."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache

from bregflow.files.tables.dates import lacks_year, looks_like_date


class CellKind(Enum):
    MISSING = auto()
    NUMBER = auto()
    QUANTITY = auto()  # A number with its unit.
    DATE = auto()
    BOOLEAN = auto()
    TEXT = auto()


NUMERIC = (CellKind.NUMBER, CellKind.QUANTITY)
# What R, pandas, SAS, databases, Windows' C library and spreadsheets in several languages write.
MISSING_MARKS = frozenset(
    {
        *("", "na", "n/a", "n.a.", "nan", "-nan", "+nan", "<na>", "nat", "null", "none", "nil", "missing"),
        *("?", ".", "-", "--", "---", "–", "—", "\\n", "inf", "+inf", "-inf", "infinity", "-infinity", "∞"),
        *("1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind", "1.#inf", "-1.#inf", "nan(ind)", "-nan(ind)"),
        *("#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "#n/b", "#н/д", "#div/0!", "#value!", "#num!", "#ref!"),
        *("#name?", "#null!", "#wert!", "#zahl!", "#valeur!", "#¡valor!"),
    }
)
BOOLEANS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0}

_DIGITS = r"(?:\d+(?:[.,'’]\d+|_\d{3})*[.,]?|[.,]\d+|\d{1,3}(?: \d{3})+(?:[.,]\d+)?)(?:[eEdD][-+]?\d+)?"
_REAL = rf"(?:[-+]?{_DIGITS}|\({_DIGITS}\)|{_DIGITS}-)"
_NUMBER = re.compile(rf"{_REAL}|\(?(?:[-+]?{_DIGITS} ?)?[-+]? ?{_DIGITS}[ij]\)?")
QUANTITY = re.compile(rf"({_REAL})( ?(?:[^\W\d]|[%°/$€£]){{1,8}})")
# A currency sign before a number, and any minus or bracket before that.
CURRENCY = re.compile(r"^([-+(]?)([$€£¥] ?)(?=[-(\d.,])")
STARTS_AS_NUMBER = re.compile(r"\W*\d")
# No-break spaces between thousands are dropped here, since a plain space may be a delimiter.
_TYPOGRAPHY = str.maketrans({"−": "-", "\u00a0": "", "\u202f": "", "\u2009": "", "\ufeff": "", "\u200b": ""})
_DASH = re.compile(r"^–(?=[\d.,])")


def unquote(cell: str) -> str:
    """A cell without its padding and its quotes."""
    text = cell.strip()
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        return text[1:-1].replace('""', '"').strip()
    return text


def plain(text: str) -> str:
    """A number in ASCII digits and signs."""
    if text.isascii():
        return text
    return _DASH.sub("-", unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY)))


@lru_cache(maxsize=4096)
def kind_of(cell: str, missing: tuple[str, ...] = ()) -> CellKind:
    text = unquote(cell)
    number = CURRENCY.sub(r"\1", plain(text))
    if number.lower() in MISSING_MARKS:
        return CellKind.MISSING
    if _NUMBER.fullmatch(number):
        # 31.01.2024 has the look of a number with its thousands marked.
        return CellKind.DATE if number.count(".") == 2 and looks_like_date(text) else CellKind.NUMBER
    if text in missing:
        return CellKind.MISSING
    if looks_like_date(text) or lacks_year(text):
        return CellKind.DATE
    if QUANTITY.fullmatch(number):
        return CellKind.QUANTITY
    return CellKind.BOOLEAN if text.lower() in BOOLEANS else CellKind.TEXT


def is_value(kind: CellKind) -> bool:
    return kind not in (CellKind.MISSING, CellKind.TEXT)
