"""Any kind of file as rows of text. Numbers are spelled so that they come back exactly."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import reduce
from pathlib import Path
from typing import Protocol
from zipfile import BadZipFile, ZipFile
from zlib import error as ZlibError  # noqa: N812

from nullwatch.adapter.files.recordings.options import ReadOptions
from nullwatch.adapter.files.recordings.text import Row, TextSheet
from nullwatch.adapter.files.table import quote
from nullwatch.telemetry import InputError

MOST_COLUMNS = 20_000
LARGEST_WORKBOOK_MB = 200  # unpacked: a sheet is held in memory whole
MOST_SHEET_CELLS = 20_000_000  # in the rectangle that a sheet spans, at 32 bytes each
TEXT_CELLS = 400_000  # the most to hold as text at one time


class Sheet(Protocol):
    """Rows that can be read more than once."""

    form: str
    separator: str  # empty where the file has true cells
    share_read: float

    def rows(self) -> Iterator[Row]: ...


def open_sheet(path: Path, options: ReadOptions) -> Sheet:
    """The content decides, since exports named .xls are often text."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; check the path")
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PK\x03\x04":
        return WorkbookSheet(path, options.sheet)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: an old or locked workbook; save it as xlsx with no password")
    if options.sheet is not None:
        raise InputError(f"--sheet: {path} is not a workbook; leave this out")
    return ParquetSheet(path) if magic == b"PAR1" else TextSheet(path, options.encoding)


def check_width(path: Path, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"{path}: past the limit of {MOST_COLUMNS:,} columns; export fewer")


class WorkbookSheet:
    """The one sheet of an xlsx file that holds a table, or the one named."""

    def __init__(self, path: Path, name: str | None) -> None:
        from python_calamine import CalamineError, CalamineWorkbook

        self.separator, self.share_read = "", 0.0
        try:
            _check_unpacked(path)
            with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
                names = book.sheet_names
                if name is None:
                    tables = [n for n in names if book.get_sheet_by_name(n).width > 1]
                else:
                    tables = [n for n in names if n.casefold() == name.casefold()]
                if len(tables) != 1:
                    listed = ", ".join(map(quote, names))
                    raise InputError(f"{path}: give --sheet with one of its sheets: {listed}")
                self._sheet = book.get_sheet_by_name(tables[0])
        except (CalamineError, BadZipFile, ZlibError, NotImplementedError, RuntimeError):
            raise InputError(f"{path}: not a sound xlsx file; unpack it or save it again") from None
        self.form = f"sheet {quote(tables[0])}"

    def rows(self) -> Iterator[Row]:
        for line, cells in enumerate(self._sheet.iter_rows() if self._sheet.height else (), 1):
            self.share_read = min(line / self._sheet.height, 1)
            yield line, list(map(_spelled, cells))


def _check_unpacked(path: Path) -> None:
    with ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > LARGEST_WORKBOOK_MB * 1e6:
            raise InputError(
                f"{path}: unpacks to more than the limit of {LARGEST_WORKBOOK_MB} MB; "
                "save the sheet as CSV"
            )
        for name in archive.namelist():
            if "worksheets/" in name and _cells_spanned(archive, name) > MOST_SHEET_CELLS:
                raise InputError(
                    f"{path}: a sheet spans more than the limit of {MOST_SHEET_CELLS:,} cells; "
                    "clear stray cells, or save the sheet as CSV"
                )


def _cells_spanned(archive: ZipFile, name: str) -> int:
    """One stray cell far down and to the right would make the library allocate gigabytes."""
    rows = columns = 0
    with archive.open(name) as part:
        while chunk := part.read(2**22):
            rows = max([rows, *map(int, re.findall(rb'row r="(\d{1,9})"', chunk))])
            for letters in set(re.findall(rb' r="([A-Z]{1,3})\d', chunk)):
                columns = max(columns, reduce(lambda n, code: n * 26 + code - 64, letters, 0))
    return rows * columns


def _spelled(cell: object) -> str:
    if isinstance(cell, datetime):  # a fraction of a day is not exact below a millisecond
        return (cell + timedelta(microseconds=500)).isoformat(" ", "milliseconds")
    if isinstance(cell, timedelta) and cell == timedelta(days=1):
        return "24:00"
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


class ParquetSheet:
    """A Parquet file, with its column names as the first row."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.form, self.separator, self.share_read = "Parquet", "", 0.0

    def rows(self) -> Iterator[Row]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        try:
            with pq.ParquetFile(self._path, pre_buffer=False, buffer_size=2**16) as file:
                names = file.schema_arrow.names
                check_width(self._path, len(names))
                yield 1, ["time" if name == "__index_level_0__" else name for name in names]
                line = 1
                for batch in file.iter_batches(TEXT_CELLS // max(len(names), 1)):
                    exact = (c.cast("float64") if c.type == "float32" else c for c in batch.columns)
                    texts = [column.cast("string").fill_null("").to_pylist() for column in exact]
                    self.share_read = (line - 1) / max(file.metadata.num_rows, 1)
                    yield from enumerate(map(list, zip(*texts, strict=True)), line + 1)
                    line += len(batch)
        except pa.ArrowException as error:
            raise InputError(
                f"{self._path}: cannot read this Parquet file ({quote(str(error))}); "
                "export it again with plain columns"
            ) from None
