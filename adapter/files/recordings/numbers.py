"""Cells as numbers, with either decimal mark. Any other text is a gap."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from math import nan
from unicodedata import normalize

import numpy as np

from nullwatch.adapter.files.table import quote
from nullwatch.telemetry import Floats

MOST_WORDS = 100  # kinds of text to count apart; a column of remarks has no end of them

_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_GROUPING = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_MARKS = {"point": ".", "comma": ","}
_REMEDY = "give --decimal point or --decimal comma"


def _signed(cell: str) -> str:
    """With plain digits and a leading minus, where accounts write (5) or 5-."""
    text = cell.strip()
    if not text.isascii():
        text = normalize("NFKC", text).replace("−", "-")
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def _marks_that_fit(cell: str) -> str:
    text = _signed(cell)
    return "".join(mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text))


def is_number(cell: str) -> bool:
    return bool(_marks_that_fit(cell))


class CellError(ValueError):
    """A cell that cannot be read, with the remedy."""

    def __init__(self, cell: str, problem: str) -> None:
        super().__init__(f"{quote(cell)} {problem}")
        self.cell = cell


class Numbers:
    """Reads one file's numbers, by the decimal mark that is given or that the file shows."""

    def __init__(self, decimal: str | None, separator: str, rows: Iterable[Sequence[str]]) -> None:
        self._given = decimal is not None
        self.mark = _MARKS[decimal] if decimal else _shown_mark(rows, separator)

    def column(self, cells: Sequence[str], words: Counter[str]) -> Floats:
        """The values, with the text that stood in for any of them counted in `words`."""
        joined = "\0".join(cells)
        if "_" not in joined and (self.mark == "." or "." not in joined):
            plain = joined.replace(",", ".").split("\0") if self.mark == "," else cells
            with suppress(ValueError):
                return np.fromiter(map(float, plain), np.float64, len(plain))
            with suppress(ValueError):
                return np.array([float(cell) if cell else nan for cell in plain])
        return np.array([self._value(cell.strip(), words) for cell in cells])

    def plain(self, cell: str) -> str | None:
        """The number as Python spells it, or None for text."""
        if not (fits := _marks_that_fit(cell)):
            return None
        if len(fits) == 1 and self.mark and fits != self.mark:
            raise CellError(cell, "has the other decimal mark; use one mark throughout the file")
        doubtful = {".": ",", ",": ".", "": ".,"}[self.mark]
        if len(fits) == 2 and not self._given and any(mark in cell for mark in doubtful):
            raise CellError(cell, f"may have a decimal mark or a thousands separator; {_REMEDY}")
        return _signed(cell).translate(_GROUPING[self.mark or fits[0]])

    def _value(self, cell: str, words: Counter[str]) -> float:
        if (plain := self.plain(cell)) is not None:
            return float(plain)
        if cell and cell.lower() != "nan":
            words[cell if cell in words or len(words) < MOST_WORDS else "…"] += 1
        return nan


def _shown_mark(rows: Iterable[Sequence[str]], separator: str) -> str:
    """The first number that fits one mark alone decides. Empty if nothing does."""
    seen = set()
    for cells in rows:
        for cell in cells:
            if ("." in cell or "," in cell) and (fits := _marks_that_fit(cell)):
                if len(fits) == 1:
                    return fits
                seen.add("." if "." in cell else ",")
    # Semicolons are used because the comma is the decimal mark, and commas because it is not.
    usual = {";": ",", ",": ".", "": "."}.get(separator, "")
    return usual if seen <= {usual} else ""
