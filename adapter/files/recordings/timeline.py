"""Rows put in time order: zones, the hour that repeats in autumn, and repeated rows."""

from collections.abc import Callable
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from nullwatch.adapter.files.recordings.account import counted
from nullwatch.adapter.files.recordings.clock import DAY, HOUR
from nullwatch.adapter.files.recordings.scan import Scan
from nullwatch.telemetry import InputError

Ints = NDArray[np.int64]

MOST_CORRECTED = 0.1  # share of rows; more is a wrong time or tag column, not corrections
CHANGE_MONTHS = (3, 4, 9, 10, 11)  # when clocks go back, in either hemisphere
CHANGE_HOURS = (1, 2, 3)  # 03:00 is the hour that ends then


def in_order(scan: Scan, tags: Ints, same: Callable[[int, int], bool]) -> tuple[Ints, Ints]:
    """The rows to keep and their UTC times, by tag and then time. `same` compares two rows."""
    times = np.frombuffer(scan.times, np.int64)
    wall = np.frombuffer(scan.on_wall_clock, np.bool_)
    if scan.options.timezone and wall.any():
        times = np.where(wall, _to_utc(scan, scan.options.timezone, times, tags), times)
    order = np.lexsort((times, tags))
    repeats = np.flatnonzero((np.diff(times[order]) == 0) & (np.diff(tags[order]) == 0))
    differing = order[[n + 1 for n in repeats.tolist() if not same(order[n], order[n + 1])]]
    back = _steps_back(times, tags)
    if not scan.options.timezone:
        unexplained = len(back) and not len(repeats) and scan.layout.tag is not None
        _refuse_repeated_hour(scan, back if unexplained else differing)
    if len(differing) > MOST_CORRECTED * len(times):
        raise InputError(
            f"{scan.path}, line {scan.lines[differing[0]]}: an earlier row has this time but other "
            "values; export times in full, or give --time-column, or --tag-column if a column "
            "names the channel"
        )
    if len(back):
        scan.notes.append("Sorted the rows by time.")
    if len(repeats):
        kept = f"; {len(differing):,} had other values, and the later row was kept"
        repeated = counted(len(repeats), "repeated row")
        scan.notes.append(f"Left out {repeated}{kept if len(differing) else ''}.")
    order = np.delete(order, repeats)
    return order, times[order]


def _steps_back(times: Ints, tags: Ints) -> Ints:
    rows = np.argsort(tags, kind="stable")
    back = (np.diff(times[rows]) < 0) & (np.diff(tags[rows]) == 0)
    return np.asarray(rows[1:][back], np.int64)


def _refuse_repeated_hour(scan: Scan, rows: Ints) -> None:
    times = np.frombuffer(scan.times, np.int64)[rows]
    months = times.astype("datetime64[ns]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    likely = np.isin(months, CHANGE_MONTHS) & np.isin(times % DAY // HOUR, CHANGE_HOURS)
    if likely.any() and scan.on_wall_clock[row := rows[likely][0]]:
        raise InputError(
            f"{scan.path}, line {scan.lines[row]}: this hour comes twice, as when clocks go back; "
            "give --timezone, as America/New_York or UTC"
        )


def _to_utc(scan: Scan, zone: tzinfo, times: Ints, tags: Ints) -> Ints:
    import pandas as pd

    wall = pd.DatetimeIndex(times.astype("datetime64[ns]"))
    both = [
        wall.tz_localize(zone, np.full(len(times), summer), "NaT").to_numpy("datetime64[ns]")
        for summer in (True, False)
    ]
    if (skipped := np.isnat(both[0]) & np.frombuffer(scan.on_wall_clock, np.bool_)).any():
        raise InputError(
            f"{scan.path}, line {scan.lines[skipped.argmax()]}: clocks in {zone} skipped this "
            "time; if the file keeps standard time all year, give --timezone as an offset: -05:00"
        )
    utc, later = np.sort(np.array(both).astype(np.int64), axis=0)
    passes: dict[tuple[int, int], list[int]] = {}
    newest_first = -1 if times[0] > times[-1] else 1
    for row in np.flatnonzero(utc != later)[::newest_first].tolist():
        passes.setdefault((tags[row], times[row] // DAY), []).append(row)
    for rows in passes.values():
        steps = np.diff(times[rows])
        # The hour either runs twice, or was sorted so that each time stands beside its twin.
        second = np.cumsum(steps < 0) > 0 if (steps < 0).any() else steps == 0
        moved = np.array(rows)[1:][second]
        utc[moved] = later[moved]
    return np.asarray(utc, np.int64)


def ticks(scan: Scan, times: Ints, period: int, most: int) -> Ints:
    """Whole multiples of the period, from the first time to the last."""
    first, last = (-(-int(time) // period) for time in (times.min(), times.max()))
    if last - first >= most:
        raise InputError(
            f"{scan.path}: would make {last - first + 1:,} frames, past the limit of {most:,}; "
            "give a longer --align, or check its first and last times"
        )
    return np.arange(first, last + 1, dtype=np.int64) * period
