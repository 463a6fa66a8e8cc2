"""Frames from a wide file (a column for each channel) or a long one (a row for each value)."""

from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import IO

import numpy as np

from nullwatch.adapter.files.recordings.account import counted, listed, spoken
from nullwatch.adapter.files.recordings.headings import channels_of, tidy
from nullwatch.adapter.files.recordings.scan import Columns, Scan
from nullwatch.adapter.files.recordings.sheets import check_width
from nullwatch.adapter.files.recordings.store import Store
from nullwatch.adapter.files.recordings.timeline import Ints, in_order, ticks
from nullwatch.adapter.files.table import quote
from nullwatch.telemetry import Channel, Floats, InputError

MOST_LONG_ROWS = 10_000_000  # they are sorted in memory
MOST_ALIGNED_FRAMES = 10_000_000
MOST_ALIGNED_VALUES = 500_000_000  # 4 GB on disk
IN_STEP = 0.9  # share of all (time, tag) pairs that are present when tags are sampled together
ROUND_PERIODS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 4, 5, 10, 15, 30, 60, 300, 900, 1800, 3600)
MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True, slots=True)
class Frames:
    """Which of the store's rows and columns hold each time and channel."""

    channels: tuple[Channel, ...]
    times: Ints
    store: Store
    rows: Ints
    columns: list[int]


def wide_frames(scan: Scan, blocks: Iterator[Columns], file: IO[bytes]) -> Frames:
    layout = scan.layout
    store = Store(file, len(layout.values))
    words: list[Counter[str]] = [Counter() for _ in layout.values]
    numeric = np.zeros(store.width, np.bool_)
    filled = array("b")
    for block in blocks:
        columns = zip(layout.values, words, strict=True)
        values = np.column_stack([scan.values(block, column, seen) for column, seen in columns])
        store.add(values)
        numeric |= ~np.isnan(values).all(axis=0)
        filled.extend(any(block[i][n].strip() for i in layout.values) for n in range(len(values)))
    kept, channels = _wide_channels(scan, numeric.tolist(), words)

    def same(one: int, other: int) -> bool:
        first, second = store.read(np.array([one, other]))
        return np.array_equal(first, second, equal_nan=True)

    rows, times = in_order(scan, np.zeros(len(filled), np.int64), same)
    if empty := int(np.frombuffer(filled, np.bool_)[rows][::-1].argmax()):
        scan.notes.append(f"Left out {counted(empty, 'empty row')} at the end.")
        rows, times = rows[:-empty], times[:-empty]
    if period := scan.options.align:
        step = period // MICROSECOND * 1000
        times = -(-times // step) * step
        latest = np.append(np.diff(times) > 0, True)
        rows, times = rows[latest], times[latest]
        scan.notes.append(f"Kept the latest row of every {spoken(period)}.")
    return Frames(channels, times, store, rows, kept)


def _wide_channels(
    scan: Scan, numeric: list[bool], words: list[Counter[str]]
) -> tuple[list[int], tuple[Channel, ...]]:
    layout = scan.layout
    names = [layout.headings[i] for i in layout.values]
    texts = {n for n, seen in enumerate(words) if seen and not numeric[n]}
    kept = [n for n, name in enumerate(names) if name and n not in texts]
    unnamed = {n for n, name in enumerate(names) if numeric[n] and not name}
    for why, columns in (("no numbers", texts), ("no name", unnamed)):
        if labels := [names[n] or f"column {layout.values[n] + 1}" for n in sorted(columns)]:
            count = counted(len(labels), "column")
            scan.notes.append(f"Left out {count} with {why}: {listed(labels)}.")
    scan.note_gaps(sum((words[n] for n in kept if words[n]), Counter()))
    channels = channels_of([names[n] for n in kept], [layout.units[layout.values[n]] for n in kept])
    for name, times in Counter(channel.name for channel in channels).items():
        if times > 1:
            problem = f"{times} columns have this name; rename all but one"
            scan.problems.complain(layout.first_line - 1, problem, name)
    scan.problems.raise_problems()
    if not kept:
        raise InputError(f"{scan.path}: no named column holds numbers; export values without units")
    return kept, tuple(channels)


def long_frames(scan: Scan, blocks: Iterator[Columns], file: IO[bytes], tag: int) -> Frames:
    channels, tags, values = _readings(scan, blocks, tag)
    rows, times = in_order(
        scan, tags, lambda a, b: np.array_equal(values[a], values[b], equal_nan=True)
    )
    bounds = np.searchsorted(tags[rows], np.arange(1, len(channels)))
    series = list(zip(np.split(times, bounds), np.split(values[rows], bounds), strict=True))
    moments = np.unique(times)
    period = scan.options.align
    if not period and len(times) < IN_STEP * len(moments) * len(channels):
        period = _usual_period([own for own, _ in series])
    if period:
        most = min(MOST_ALIGNED_FRAMES, MOST_ALIGNED_VALUES // len(channels))
        moments = ticks(scan, moments, period // MICROSECOND * 1000, most)
        scan.notes.append(
            f"Aligned the tags to every {spoken(period)}, each holding its latest value; "
            "--align sets another period."
        )
    store = Store(file, len(channels))
    for start in range(0, len(moments), store.batch_rows):
        wanted = moments[start : start + store.batch_rows]
        store.add(np.column_stack([_at(wanted, *one, hold=bool(period)) for one in series]))
    return Frames(channels, moments, store, np.arange(len(moments)), list(range(len(channels))))


def _readings(
    scan: Scan, blocks: Iterator[Columns], tag: int
) -> tuple[tuple[Channel, ...], Ints, Floats]:
    layout = scan.layout
    unit, quality = layout.column("(eng ?)?units?|uom"), layout.column("quality|status")
    numbers: dict[str, int] = {}
    units: dict[str, str] = {}
    words: Counter[str] = Counter()
    tags, values = array("q"), array("d")
    for block in blocks:
        spelled = {cell: tidy(cell) for cell in set(block[tag])}
        names = [spelled[cell] for cell in block[tag]]
        if "" in names:
            line = scan.lines[names.index("") - len(names)]
            scan.problems.complain(line, "is empty; name the channel", layout.headings[tag])
        tags.extend(numbers.setdefault(name, len(numbers)) for name in names)
        if unit is not None:
            units |= {name: cell for name, cell in zip(names, block[unit], strict=True) if cell}
        column = scan.values(block, layout.values[0], words)
        for n, cell in enumerate(() if quality is None else block[quality]):
            if cell.lower().startswith(("bad", "uncertain", "questionable")):
                column[n] = np.nan
                words[cell] += 1
        values.frombytes(column.tobytes())
        check_width(scan.path, len(numbers))
        if len(tags) > MOST_LONG_ROWS:
            raise InputError(
                f"{scan.path}: past the limit of {MOST_LONG_ROWS:,} rows of one value each; "
                "split it, or export a column for each channel"
            )
    tag_name, value_name = (quote(layout.headings[i]) for i in (tag, *layout.values))
    scan.notes.append(f"Took the tags from {tag_name} and the values from {value_name}.")
    scan.note_gaps(words)
    if unused := [
        layout.headings[i]
        for i in range(layout.named)
        if i not in (layout.time, layout.time_of_day, tag, unit, quality, *layout.values)
    ]:
        scan.notes.append(f"Left out what is not a time, a tag or a value: {listed(unused)}.")
    channels = channels_of(list(numbers), [tidy(units.get(name, "")) for name in numbers])
    return tuple(channels), np.frombuffer(tags, np.int64), np.frombuffer(values)


def _usual_period(times: list[Ints]) -> timedelta:
    """The round period nearest to how often the typical tag changes."""
    steps = [np.median(np.diff(own)) / 1e9 for own in times if len(own) > 1]
    usual = float(np.median(steps)) if steps else 1
    return timedelta(seconds=min(ROUND_PERIODS, key=lambda p: max(p / usual, usual / p)))


def _at(wanted: Ints, times: Ints, values: Floats, hold: bool) -> Floats:
    latest = np.searchsorted(times, wanted, side="right") - 1
    return np.where(latest >= 0 if hold else times[latest] == wanted, values[latest], np.nan)
