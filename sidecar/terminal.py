"""Printing and logging, with users' text kept as text and secrets kept out."""

import json
import logging
import re
import time
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table

from nullwatch.sidecar.variables import conceal

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_PIPE_WIDTH = 10_000  # a row stays on one line, for grep

console = Console(markup=False, emoji=False, highlight=False)
_errors = Console(markup=False, emoji=False, highlight=False, stderr=True)


def printable(text: str) -> str:
    """One line that cannot steer a terminal or forge a log entry."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], conceal(text))


def say(text: str = "", style: str = "") -> None:
    console.print(printable(text), style=style, soft_wrap=True)


def complain(problems: Iterable[str]) -> None:
    for problem in problems:
        _errors.print(printable(problem), style="red", soft_wrap=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    if console.is_terminal:
        console.print(table)
        return
    for line in console.render_lines(table, console.options.update_width(_PIPE_WIDTH), pad=False):
        print("".join(segment.text for segment in line).rstrip())


def print_json(content: object) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


class _LineFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        return printable(f"{stamp} {record.levelname.lower():7} {record.message}")

    def format(self, record: logging.LogRecord) -> str:
        return conceal(super().format(record))  # a traceback may quote a secret too


def start_logging(level: int) -> None:
    """Log to standard error. The protocol libraries would repeat each fault at every retry."""
    handler = logging.StreamHandler()
    handler.setFormatter(_LineFormatter())
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("nullwatch").setLevel(level)
    for library in ("asyncua", "pymodbus"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
