"""The rows of a text file, read a line at a time."""

import csv
from codecs import getincrementaldecoder
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import TextIO

from nullwatch.adapter.files.recordings.clock import is_date
from nullwatch.adapter.files.recordings.numbers import is_number
from nullwatch.adapter.files.table import NOT_WESTERN, SEPARATORS, likely_encodings, quote
from nullwatch.telemetry import InputError

LONGEST_LINE = 1_000_000  # characters: 50 for each of the most columns
SAMPLE_ROWS = 200  # a title, a header, and enough frames to tell what each column holds

Row = tuple[int, list[str]]  # the line where it begins, and its cells


class TextSheet:
    """CSV or TSV, whatever its name, separator and encoding."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path = path
        self._size = path.stat().st_size
        self.share_read = 0.0
        self._encoding = encoding or _find_encoding(path)
        with closing(self._lines()) as lines:
            sample = list(islice(lines, SAMPLE_ROWS))
        self.separator = max(SEPARATORS, key=lambda mark: _fitness(sample, mark))
        self.form = f"{self._encoding} text"

    def rows(self) -> Iterator[Row]:
        with closing(self._lines()) as lines:
            reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True)
            line = 1
            try:
                for cells in reader:
                    yield line, cells
                    line = reader.line_num + 1
            except csv.Error as error:
                raise InputError(
                    f"{self._path}, line {line}: cannot split this row ({error}); "
                    "check its double quotes"
                ) from None

    def _lines(self) -> Generator[str, None, None]:
        with self._path.open(encoding=self._encoding, newline="") as file:
            read = 0
            for number, line in enumerate(_bounded_lines(self._path, file), 1):
                if len(line) > LONGEST_LINE:
                    raise InputError(
                        f"{self._path}, line {number}: longer than the limit of "
                        f"{LONGEST_LINE:,} characters; export fewer channels"
                    )
                read += len(line)
                self.share_read = min(read / self._size, 1)
                # DOS tools end a file with Ctrl-Z, and pasted names bring no-break spaces.
                yield line.strip("\ufeff\x1a").replace("\xa0", " ")


def _bounded_lines(path: Path, file: TextIO) -> Iterator[str]:
    try:
        yield from iter(lambda: file.readline(LONGEST_LINE + 1), "")
    except UnicodeError:
        raise InputError(
            f"{path}: not all of it is {file.encoding} text; give --encoding, as cp1252"
        ) from None


def _find_encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(LONGEST_LINE)
    for encoding in likely_encodings(head):
        with suppress(UnicodeError):
            text = getincrementaldecoder(encoding)().decode(head, len(head) < LONGEST_LINE)
            if encoding == "cp1252" and (odd := NOT_WESTERN.search(text)):
                raise InputError(
                    f"{path}: cannot tell the encoding of {quote(odd[0])}; "
                    "give --encoding, as cp1251"
                )
            if "\0" not in text:
                return encoding
    raise InputError(
        f"{path}: this is not CSV, xlsx or Parquet; save it as one, or give --encoding"
    )


def _fitness(lines: list[str], separator: str) -> tuple[int, bool]:
    """Only the right separator leaves whole times or numbers in the first cells."""
    count = 0
    with suppress(csv.Error):
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            count += len(cells) > 1 and any(is_number(c) or is_date(c) for c in cells[:8])
    return count, any(separator in line for line in lines)
