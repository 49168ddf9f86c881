"""A progress bar on standard error, or occasional lines where that is a file."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

# Seconds between the lines of a log: often enough to show life, and a few thousand lines a day.
_LINE_INTERVAL = 20.0


@contextmanager
def progress_bar(unit: str, done: int, total: int, visible: bool) -> Iterator[Callable[[int], None]]:
    """Give a function to call with the number of rows that have just been finished."""
    console = Console(stderr=True)
    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn(unit),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(*columns, console=console, disable=not visible, refresh_per_second=2) as bar:
        task = bar.add_task(unit, completed=done, total=total)
        last_line = time.monotonic()

        def advance(rows: int) -> None:
            nonlocal last_line
            bar.advance(task, rows)
            if visible and not console.is_terminal and time.monotonic() - last_line > _LINE_INTERVAL:
                console.print(bar.get_renderable())
                last_line = time.monotonic()

        yield advance
