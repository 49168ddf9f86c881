"""The options that settle what a file leaves open, for every command that reads users' files."""

from typing import Annotated

from typer import Option

_PANEL = "Reading files (found from the file where left out)"

Variable = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="One of a file's arrays, a TIFF's page or a workbook's sheet.",
        rich_help_panel=_PANEL,
    ),
]
Column = Annotated[
    list[str] | None,
    Option(
        metavar="NAME", help="A column, by name or number from 1. Repeat for more.", rich_help_panel=_PANEL
    ),
]
TimeColumn = Annotated[
    str | None,
    Option(
        metavar="NAME", help="The column of times, several with commas, or 'none'.", rich_help_panel=_PANEL
    ),
]
Layout = Annotated[
    str | None,
    Option(
        metavar="columns|rows|image",
        help="Where a matrix has its channels, or that it is an image.",
        rich_help_panel=_PANEL,
    ),
]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The encoding of text, such as cp1251.", rich_help_panel=_PANEL)
]
Delimiter = Annotated[
    str | None,
    Option(metavar="CHARACTER", help="What separates cells; also 'tab' or 'space'.", rich_help_panel=_PANEL),
]
Decimal = Annotated[str | None, Option(metavar=".|,", help="The decimal mark.", rich_help_panel=_PANEL)]
Header = Annotated[
    int | None,
    Option(
        metavar="LINE", min=0, help="The line that names the columns; 0 for none.", rich_help_panel=_PANEL
    ),
]
DateOrder = Annotated[
    str | None, Option(metavar="dmy|mdy|ymd", help="How to read 01/02/03.", rich_help_panel=_PANEL)
]
TimeZone = Annotated[
    str | None,
    Option(
        metavar="NAME", help="The zone of local times, such as Europe/Berlin or UTC.", rich_help_panel=_PANEL
    ),
]
MaxGap = Annotated[
    int | None,
    Option(metavar="ROWS", min=0, help="The longest run of absent rows to accept.", rich_help_panel=_PANEL),
]
Missing = Annotated[
    list[str] | None,
    Option(
        metavar="VALUE",
        help="A cell that means 'missing', such as -999. Repeat for more. 'none' keeps customary markers; "
        "'silence' names the dropouts of a sound.",
        rich_help_panel=_PANEL,
    ),
]
