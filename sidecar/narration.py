"""What a command says on the way to its result, kept out of a result that a program reads."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

from nullwatch.sidecar.terminal import printable, say

PATIENCE = 1.0  # seconds of work that need no progress bar


def narrate(lines: Iterable[str], as_json: bool) -> None:
    for line in lines:
        if as_json:
            print(printable(line), file=sys.stderr)
        else:
            say(line)


@contextmanager
def progress_bar(doing: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share that is done. Only a terminal shows the bar."""
    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task, start = bar.add_task(doing, total=1, visible=False), bar.get_time()
        yield lambda done: bar.update(
            task, completed=done, visible=bar.get_time() - start > PATIENCE
        )
