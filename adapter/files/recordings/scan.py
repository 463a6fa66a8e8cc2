"""One pass over a file's rows, in blocks, that gathers the times and hands on the cells."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from nullwatch.adapter.files.recordings.account import counted, listed
from nullwatch.adapter.files.recordings.clock import Calendar, Stopwatch
from nullwatch.adapter.files.recordings.layout import Cells, find_layout
from nullwatch.adapter.files.recordings.numbers import CellError, Numbers, is_number
from nullwatch.adapter.files.recordings.options import ReadOptions
from nullwatch.adapter.files.recordings.sheets import TEXT_CELLS, open_sheet
from nullwatch.adapter.files.recordings.text import Row
from nullwatch.adapter.files.table import Problems, quote
from nullwatch.telemetry import Floats, InputError

BLOCK_ROWS = 256  # enough to convert a column at a time, and few enough to stay in the cache
MOST_FOOTER_ROWS = 4  # totals, or a last row cut short; more is a change of format

Columns = list[tuple[str, ...]]


class Scan:
    """`lines`, `times` and `on_wall_clock` grow by one for each row that `blocks` hands on."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.sheet = open_sheet(path, options)
        self.layout = layout = find_layout(path, self.sheet, options)
        self.problems = Problems(path)
        self.notes = [f"The values begin on line {layout.first_line}."] * (layout.first_line > 2)
        self.lines, self.times, self.on_wall_clock = array("q"), array("q"), array("b")
        numeric = layout.values if layout.dated else [layout.time, *layout.values]
        cells = ([row[i] for i in numeric if i < len(row)] for _, row in self._rows())
        self._numbers = Numbers(options.decimal, self.sheet.separator, cells)
        self.clock = self._find_clock()

    def blocks(self, progress: Callable[[float], object]) -> Iterator[Columns]:
        width = len(self.layout.headings)
        block: list[Cells] = []
        for cells in self._timed_rows():
            block.append(cells)
            if len(block) >= min(BLOCK_ROWS, TEXT_CELLS // width):
                yield list(zip(*block, strict=True))
                block.clear()
                progress(self.sheet.share_read)
        if block:
            yield list(zip(*block, strict=True))
        self.problems.raise_problems()
        if not self.times:
            raise InputError(f"{self.path}: holds no frames; add a whole row below the header")

    def values(self, block: Columns, column: int, words: Counter[str]) -> Floats:
        """A column of the latest block."""
        cells = block[column]
        try:
            values = self._numbers.column(cells, words)
        except CellError as error:
            line = self.lines[[cell.strip() for cell in cells].index(error.cell) - len(cells)]
            self.problems.complain(line, str(error), self.layout.headings[column])
            return np.full(len(cells), np.nan)
        return np.where(np.isinf(values), np.nan, values)

    def note_gaps(self, words: Counter[str]) -> None:
        if words:
            common = listed([word for word, _ in words.most_common()])
            self.notes.append(f"Took {counted(words.total(), 'cell')} of text as gaps: {common}.")

    def _rows(self) -> Iterator[Row]:
        first = self.layout.first_line
        return (row for row in self.sheet.rows() if row[0] >= first and any(map(str.strip, row[1])))

    def _find_clock(self) -> Calendar | Stopwatch:
        layout = self.layout
        cells = (layout.time_cell(row) for _, row in self._rows())
        if layout.dated:
            return Calendar(self.options.date_order, cells)
        heading = f"{layout.headings[layout.time]} {layout.units[layout.time]}"
        try:
            return Stopwatch(float(self._numbers.plain(next(cells)) or 0), heading, self._numbers)
        except CellError as error:
            raise InputError(f"{self.path}, line {layout.first_line}: {error}") from None

    def _timed_rows(self) -> Iterator[Cells]:
        """A flawed row is a mistake if sound rows follow it, and a footer if none do."""
        flawed: list[tuple[int, str]] = []
        skipped = array("q")
        width = len(self.layout.headings)
        for line, cells in self._rows():
            time = self._time(line, cells)
            if time and not (flaw := self._misfit(cells)):
                for earlier in flawed:
                    self.problems.complain(*earlier)
                flawed.clear()
                self.lines.append(line)
                self.times.append(time[0])
                self.on_wall_clock.append(time[1])
                yield cells if len(cells) == width else (cells + [""] * width)[:width]
                continue
            skipped.append(line)
            if not time:
                flaw = f"{quote(self.layout.time_cell(cells))} is not a time like those above it"
            if (time or any(map(is_number, cells))) and len(flawed) <= MOST_FOOTER_ROWS:
                flawed.append((line, f"{flaw}; correct the row or remove it"))
        for earlier in flawed if len(flawed) > MOST_FOOTER_ROWS else ():
            self.problems.complain(*earlier)
        if skipped:
            self.notes.append(
                f"Left out {counted(len(skipped), 'row')} with no time or with cells that do not "
                f"fit the header, first on line {skipped[0]}."
            )

    def _time(self, line: int, cells: Cells) -> tuple[int, bool] | None:
        try:
            return self.clock.read(self.layout.time_cell(cells))
        except CellError as error:
            self.problems.complain(line, str(error), self.layout.headings[self.layout.time])
            if "; give --" in str(error):  # each row would only repeat it
                self.problems.raise_problems()
            return 0, False

    def _misfit(self, cells: Sequence[str]) -> str:
        """Why the cells cannot be matched to the headings; empty if they can."""
        named = self.layout.named
        if len(cells) < named and any(is_number(c) for c in cells[self.layout.time + 1 :]):
            return f"only {len(cells)} of {named} cells"
        return (
            f"{len(cells)} cells under {named} names" if any(map(str.strip, cells[named:])) else ""
        )
