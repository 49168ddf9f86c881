"""The HTML with which results show themselves in a notebook. Names come from files, so all is escaped."""

import re
from collections.abc import Iterable
from html import escape

# Notebooks align cells to the right, which suits numbers and not sentences.
_LEFT = 'style="text-align: left"'
# A volume has hundreds of slices, and `print` gives them all.
_MOST_SECTIONS = 12


def paragraph(text: str, bold: bool = False) -> str:
    return f"<p><b>{escape(text)}</b></p>" if bold else f"<p>{escape(text)}</p>"


def facts(heading: str, values: Iterable[tuple[str, str]]) -> str:
    """A table with a row for each name and its value."""
    rows = (
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(text)}</td></tr>" for name, text in values
    )
    return f"{paragraph(heading, bold=True)}<table>{''.join(rows)}</table>"


def _fact(line: str) -> tuple[str, str]:
    name, colon, text = line.strip().partition(": ")
    return (name, text.strip()) if colon else ("", name)


def report(text: str, notes: Iterable[str]) -> str:
    """A printed report, whose sections are each a heading over indented lines of `Name: value`."""
    sections = [section.split("\n") for section in re.split(r"\n(?! )", text)]
    parts = [facts(heading, map(_fact, lines)) for heading, *lines in sections[:_MOST_SECTIONS]]
    if len(sections) > _MOST_SECTIONS:
        parts.append(paragraph(f"… and {len(sections) - _MOST_SECTIONS:,} more, which print() shows."))
    return "".join([*parts, *map(paragraph, notes)])
