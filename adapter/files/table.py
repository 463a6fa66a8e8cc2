"""Small text tables, however they were saved, and what they share with recordings."""

import codecs
import csv
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path

from nullwatch.telemetry import InputError

SEPARATORS = "\t;,|"  # in order of preference where two split the header alike
PREAMBLE_LINES = 50  # how far down to look for the header
MOST_PROBLEMS = 50  # more than this is one mistake repeated, and would scroll the first away
LONGEST_QUOTE = 60  # characters of a user's cell to repeat in a message

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins like UTF-16's, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
# Read as cp1252, other code pages give runs of accents, and UTF-8 gives telltale pairs.
NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4,}|[ÂÃ][\xa0-\xbf]")
_QUOTED = re.compile(r'"[^"]+"')
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def quote(cell: str) -> str:
    """A user's text, made safe and short for a message."""
    return repr(cell if len(cell) <= LONGEST_QUOTE else cell[:LONGEST_QUOTE] + "…")


class Problems:
    """What is wrong in one file, gathered to be raised together."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._problems: list[str] = []

    def complain(self, line: int, problem: str, column: str | None = None) -> None:
        place = f"{self.path}, line {line}" + (f", column {quote(column)}" if column else "")
        self._problems.append(f"{place}: {problem}")
        if len(self._problems) >= MOST_PROBLEMS:
            raise InputError(*self._problems, f"{self.path}: stopped here; mend these first")

    def raise_problems(self) -> None:
        if self._problems:
            raise InputError(*self._problems)


class Table:
    """A header and the rows below it, held in memory."""

    def __init__(self, path: Path, largest_mb: int) -> None:
        self.path = path
        problems = Problems(path)
        self.complain, self.raise_problems = problems.complain, problems.raise_problems
        self._lines: list[str] = _LINE.findall(_decode(path, _load(path, largest_mb)))
        self._start, self.separator = self._find_header()
        self.header_line, self.header = next(self._records(), (1, []))
        while self.header and not self.header[-1]:
            self.header.pop()
        self.raise_problems()

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Line numbers and trimmed cells. Blank rows are left out, and overlong ones refused."""
        width = len(self.header)
        for line, cells in islice(self._records(), 1, None):
            if any(cells[width:]):
                self.complain(
                    line,
                    f"{len(cells)} cells under {width} column names; "
                    f"put double quotes around any cell that holds {self.separator!r}",
                )
            else:
                yield line, cells[:width]

    def number(self, cell: str) -> float:
        """Read either decimal mark. ValueError carries the remedy."""
        text = cell.replace("−", "-")
        if _MAYBE_THOUSANDS.fullmatch(text) and ("," in text) != self.decimal_comma:
            raise ValueError(
                f"{quote(cell)} may have a decimal mark or a thousands separator; "
                "use one decimal mark throughout, and no thousands separators"
            )
        try:
            return float(text.replace(",", "."))
        except ValueError:
            raise ValueError(f"{quote(cell)} is not a number; write it as 1234.5") from None

    @cached_property
    def decimal_comma(self) -> bool:
        """Whether some number shows that this file's decimal mark is the comma."""
        sign = '"' if self.separator == "," else ","  # without which no cell can hold a comma
        lines = (line for line in self._lines[self._start + 1 :] if sign in line)
        return any(
            _COMMA_NUMBER.fullmatch(cell)
            and (self.separator == ";" or not _MAYBE_THOUSANDS.fullmatch(cell))
            for line in lines
            for cell in _split(line, self.separator)
        )

    def _find_header(self) -> tuple[int, str]:
        """The first line with two cells: those above are a title, comments or Excel's `sep=`."""
        for index, line in enumerate(self._lines[:PREAMBLE_LINES]):
            bare = _QUOTED.sub("cell", line)
            widths = {mark: sum(map(bool, _split(bare, mark))) for mark in SEPARATORS}
            separator = max(widths, key=widths.__getitem__)
            if widths[separator] > 1 and not line.startswith("# "):
                return index, separator
        raise InputError(
            f"{self.path}, line 1: found no header; begin with two or more column names, "
            "separated by commas, semicolons or tabs"
        )

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(
            self._lines[self._start :], delimiter=self.separator, skipinitialspace=True, strict=True
        )
        line = self._start + 1
        try:
            for record in reader:
                if any(cells := [cell.strip() for cell in record]):
                    yield line, cells
                line = self._start + reader.line_num + 1
        except csv.Error as error:
            self.complain(line, f"cannot split this row ({error}); check its double quotes")


def _split(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]
    except csv.Error:
        return []


def _load(path: Path, largest_mb: int) -> bytes:
    try:
        if path.stat().st_size > largest_mb * 1e6:
            raise InputError(f"{path}: larger than the limit of {largest_mb} MB; split the file")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from None
    except ValueError:
        raise InputError(f"{quote(str(path))} cannot be a file's name; check the path") from None


def _decode(path: Path, content: bytes) -> str:
    if content.startswith(_WORKBOOKS):
        raise InputError(f"{path}: this is a workbook or an archive; save the sheet as CSV")
    for encoding in likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            continue
        if encoding == "cp1252" and (odd := NOT_WESTERN.search(text)):
            line = len(_LINE.findall(text[: odd.end()]))
            raise InputError(
                f"{path}, line {line}: cannot tell the encoding of {quote(odd[0])}; "
                "save the file as CSV in UTF-8"
            )
        # DOS tools end a file with Ctrl-Z, and pasted names bring no-break spaces.
        return text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    raise InputError(f"{path}: this is not text in a known encoding; save it as CSV in UTF-8")


def likely_encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return (encoding,)
    if 0 in content[:2]:
        return ("utf-16-be" if content[0] == 0 else "utf-16-le",)
    return ("utf-8", "cp1252")
