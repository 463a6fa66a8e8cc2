"""The options that say how to read a recording, shared by the commands that take one."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Annotated

import typer

_OPTIONS = {
    "sheet": ("NAME", "The sheet of a workbook that has several."),
    "date_order": ("dmy|mdy|ymd", "Whether 01/02/2026 has the day or the month first."),
    "decimal": ("point|comma", "The decimal mark, where 1.234 or 1,234 could be either."),
    "timezone": ("ZONE", "The zone of times that name none, as Europe/Berlin.  [default: UTC]"),
    "encoding": ("NAME", "The code page of text that is not Unicode or Western, as cp1251."),
    "time_column": ("NAME", "The column of times."),
    "tag_column": ("NAME", "In a file with a row for each value: the column of channel names."),
    "value_column": ("NAME", "In a file with a row for each value: the column of values."),
    "align": ("DURATION", "Make a frame this often, from the latest value of each channel."),
}


def reads_recordings(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's `reading: "ReadOptions"` parameter as one option for each field."""

    @wraps(command)
    def with_options(**arguments: str | None) -> None:
        from nullwatch.adapter import ReadOptions

        reading = ReadOptions.parse({name: arguments.pop(name) for name in _OPTIONS})
        command(**arguments, reading=reading)

    own = signature(command, eval_str=True, locals={"ReadOptions": object}).parameters.values()
    parameters = [*(p for p in own if p.name != "reading"), *map(_parameter, _OPTIONS)]
    vars(with_options)["__signature__"] = Signature(parameters)
    with_options.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_options


def _parameter(name: str) -> Parameter:
    metavar, text = _OPTIONS[name]
    flag = "--" + name.replace("_", "-")
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading the file")
    return Parameter(
        name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option]
    )
