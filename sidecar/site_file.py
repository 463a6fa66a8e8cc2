"""Reading a site file, with every problem reported at once."""

import codecs
import os
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from nullwatch.adapter import SourceSettings
from nullwatch.sidecar.site import Site
from nullwatch.sidecar.site_problems import (
    Document,
    Location,
    explain,
    key_name,
    mismatches,
    tables,
)
from nullwatch.sidecar.variables import conceal, expand, variables_in
from nullwatch.telemetry import InputError

LARGEST_FILE = 1_000_000  # bytes: thousands of sources; anything larger is some other file
_SYNTAX_REMEDIES = {
    "Invalid value": 'put text in straight quotes, as name = "rtu"',
    "Expected newline": 'put text and durations in straight quotes, as period = "1s"',
    "Unescaped": "write a Windows path in single quotes, as 'C:\\data\\rtu.csv'",
    "Invalid hex": "write a Windows path in single quotes, as 'C:\\data\\rtu.csv'",
    "Cannot": "give each key and table once; repeated tables take double brackets, as [[source]]",
}


class SiteError(InputError):
    """A wrong site file. Its sound sources come along, so that they can still be checked."""

    def __init__(self, problems: Sequence[str], sources: Sequence[SourceSettings]) -> None:
        super().__init__(*problems)
        self.sources = sources


def load_site(path: Path) -> Site:
    """Read and validate a site file. Relative paths in it start at its folder."""
    typed = _parse(path)
    document = _expanded(typed)
    context = {"folder": path.absolute().parent}
    unset = dict(_unset_variables(typed))
    problems = [f"{key}: {problem}" for key, problem in unset.items()]
    problems += mismatches(document)
    try:
        site = Site.model_validate(document, context=context)
    except ValidationError as invalid:
        explained = (explain(error, typed) for error in invalid.errors())
        problems += [each for each in explained if each.partition(": ")[0] not in unset]
    if problems:
        placed = [conceal(f"{path}: {problem}") for problem in dict.fromkeys(problems)]
        raise SiteError(placed, list(_sound_sources(document, context)))
    return site


def _parse(path: Path) -> Document:
    content = _read_text(path)
    try:
        return tomllib.loads(content)
    except tomllib.TOMLDecodeError as error:
        remedies = (
            text for start, text in _SYNTAX_REMEDIES.items() if str(error).startswith(start)
        )
        remedy = next(remedies, 'each line is a [table] or a pair such as key = "value"')
        if "\N{NO-BREAK SPACE}" in content:  # it comes with text pasted from a web page
            remedy = f"retype the file's no-break spaces as plain ones, and {remedy}"
        raise InputError(f"{path}: {error}; {remedy}") from None
    except RecursionError:
        raise InputError(f"{path}: values are nested too deeply for a site file") from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a site file") from None
    if len(content) > LARGEST_FILE:
        raise InputError(f"{path}: over the limit of 1 MB; give the path of a site file")
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    """Notepad and PowerShell save UTF-16, or UTF-8 with a byte-order mark."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:
        return "utf-16-le" if content[0] else "utf-16-be"
    return "utf-8-sig"


def _expanded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _expanded(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_expanded(inner) for inner in value]
    return expand(value) if isinstance(value, str) else value


def _unset_variables(value: object, location: Location = ()) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list):
        for step, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _unset_variables(inner, (*location, step))
    elif unset := [name for name in variables_in(str(value)) if name not in os.environ]:
        yield key_name(location), f"set {' and '.join(unset)} in the environment"


def _sound_sources(document: Document, context: dict[str, Path]) -> Iterator[SourceSettings]:
    reader: TypeAdapter[SourceSettings] = TypeAdapter(SourceSettings)
    for _, table in tables(document, "source"):
        if not variables_in(str(table)):
            with suppress(ValidationError):  # reported with the rest of the file
                yield reader.validate_python(table, context=context)
