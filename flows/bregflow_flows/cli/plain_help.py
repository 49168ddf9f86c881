"""Help in the words of the command line. Typer would show Python's types, such as `<list[str]>`."""

import re
from typing import Any

from typer.core import TyperCommand

_VALUES = {"int": "N", "float": "NUMBER", "path": "FILE"}


def _plain(option: str) -> str:
    return re.sub(r"<(\w+).*>", lambda found: _VALUES.get(found[1], "TEXT"), option)


class PlainCommand(TyperCommand):
    """Arguments are shown by their `metavar` alone."""

    def _of_kind(self, ctx: Any, kind: str) -> list[Any]:
        return [
            one for one in self.get_params(ctx) if one.param_type_name == kind and one.get_help_record(ctx)
        ]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(argument.metavar for argument in self._of_kind(ctx, "argument"))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments = [(one.metavar, one.get_help_record(ctx)[1]) for one in self._of_kind(ctx, "argument")]
        records = (one.get_help_record(ctx) for one in self._of_kind(ctx, "option"))
        options = [(_plain(option), words) for option, words in records]
        for title, rows in {"Arguments": arguments, "Options": options}.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
