"""Writing a result so that an earlier one survives a failed run."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from io import TextIOWrapper
from pathlib import Path
from secrets import token_hex
from typing import TextIO

from nullwatch.telemetry import InputError


@contextmanager
def drafted(option: str, path: Path) -> Iterator[TextIO]:
    """A file beside `path`, which takes its place only if all goes well."""
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        with _open(option, path, path, "w") as file:
            yield file
        return
    target = path.resolve()
    draft = target.with_name(f".nullwatch-{token_hex(4)}.part")
    with ExitStack() as cleanup:
        if target.exists():  # fail before the long work if it is read-only, or open in Excel
            _open(option, path, target, "a").close()
        with _open(option, path, draft, "x") as file:
            cleanup.callback(draft.unlink, missing_ok=True)
            if target.exists():
                shutil.copymode(target, draft)
            yield file
        draft.replace(target)


def _open(option: str, named: Path, path: Path, mode: str) -> TextIO:
    try:
        return TextIOWrapper(path.open(f"{mode}b"), encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(
            f"{option}: {named}: {error.strerror}; name a file in a folder that you can write to"
        ) from None
