"""Recordings as wide CSV: a column of times, then a column for each channel."""

import csv
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from math import isfinite, nan
from pathlib import Path

import numpy as np

from nullwatch.adapter.files.table import SEPARATORS, Table, quote
from nullwatch.telemetry import Channel, Floats, InputError, Recording

LARGEST_MB = 2000  # the whole file is held in memory
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
TIME_LIMIT = 2**63  # nanoseconds in an int64: the years 1678 to 2261
FORMULA_STARTS = ("=", "+", "-", "@", "'")  # an apostrophe before these keeps them text in Excel


def read_recording(path: Path) -> Recording:
    """Times are ISO 8601 (UTC if no zone is given) or elapsed seconds. An empty cell is a gap."""
    table = Table(path, LARGEST_MB)
    channels = _channels(table)
    times: list[int] = []
    frames: list[Floats] = []
    elapsed = None
    for line, cells in table.rows():
        if len(cells) < len(table.header):
            table.complain(
                line, f"only {len(cells)} of {len(table.header)} cells; complete the row"
            )
            continue
        if elapsed is None:
            elapsed = _is_number(cells[0])
        frames.append(_values(table, line, cells[1:]))
        try:
            times.append(_time(cells[0], elapsed, after=times[-1] if times else None))
        except ValueError as error:
            table.complain(line, str(error), table.header[0])
    table.raise_problems()
    if not frames:
        raise InputError(f"{path}: holds no frames; add a row for each one below the header")
    values = np.array(frames)
    values[np.isinf(values)] = nan
    return Recording(channels, np.array(times, np.int64), values, bool(elapsed))


def write_recording(path: Path, recording: Recording) -> None:
    """Write UTF-8 CSV from which `read_recording` gives the same values, to the last bit."""
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            file.write(",".join(["time", *map(_heading, recording.channels)]) + "\n")
            for time, frame in zip(_time_texts(recording), recording.values, strict=True):
                writer.writerow([time, *(v if isfinite(v) else "" for v in frame.tolist())])
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}); check the path") from None


def _heading(channel: Channel) -> str:
    name = "'" + channel.name if channel.name.startswith(FORMULA_STARTS) else channel.name
    # Any separator is quoted, not only ours: the reader picks one by the header.
    if set(name) & set(SEPARATORS + '"\r\n'):
        return '"' + name.replace('"', '""') + '"'
    return name


def _time_texts(recording: Recording) -> list[str]:
    if recording.elapsed:
        return [f"{Decimal(ns).scaleb(-9).normalize():f}" for ns in recording.times.tolist()]
    moments = recording.times.astype("datetime64[ns]")
    return [str(text) for text in np.datetime_as_string(moments, unit="us", timezone="UTC")]


def _channels(table: Table) -> tuple[Channel, ...]:
    line = table.header_line
    names = [
        name.removeprefix("'") if name[1:].startswith(FORMULA_STARTS) else name
        for name in table.header[1:]
    ]
    if table.header[0][:1].isdigit() and all(_is_number(name) for name in names if name):
        table.complain(line, "this row holds values; put a row of column names above it")
        table.raise_problems()
    if "time" not in table.header[0].lower() and "time" in map(str.lower, names):
        table.complain(line, "the times must come first; move their column to the left")
        table.raise_problems()
    for name, count in Counter(names).items():
        if not name:
            table.complain(line, f"column {names.index(name) + 2} has no name; give it one")
        elif count > 1:
            table.complain(line, f"{count} columns have this name; rename all but one", name)
    return tuple(map(Channel, names))


def _is_number(cell: str) -> bool:
    try:
        return isfinite(float(cell.replace(",", ".")))
    except ValueError:
        return False


def _time(cell: str, elapsed: bool, after: int | None) -> int:
    try:
        time = round(Decimal(cell.replace(",", ".")).scaleb(9)) if elapsed else _since_epoch(cell)
    except (ValueError, ArithmeticError):
        wanted = "seconds, like the first row" if elapsed else "ISO 8601, as 2026-01-05T14:30:00Z"
        raise ValueError(f"{quote(cell)} is not a time; write {wanted}") from None
    if abs(time) >= TIME_LIMIT:
        raise ValueError(f"{quote(cell)} is out of range; give seconds, or a date in 1678 to 2261")
    if after is not None and time <= after:
        raise ValueError(
            f"{quote(cell)} is not later than the row above; sort by time and remove repeats"
        )
    return time


def _since_epoch(cell: str) -> int:
    moment = datetime.fromisoformat(cell)
    moment = moment.replace(tzinfo=moment.tzinfo or UTC)
    return (moment - EPOCH) // timedelta(microseconds=1) * 1000


def _values(table: Table, line: int, cells: list[str]) -> Floats:
    if not table.decimal_comma:
        with suppress(ValueError):  # the slow way below says which cell is wrong
            return np.array([float(cell) if cell else nan for cell in cells])
    values = np.full(len(cells), nan)
    for index, cell in enumerate(cells):
        try:
            values[index] = table.number(cell) if cell else nan
        except ValueError as error:
            table.complain(line, f"{error}, or leave it empty for a gap", table.header[index + 1])
    return values
