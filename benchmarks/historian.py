"""The historian against a table with a row for each value, and against its own history.

Run `python -m benchmarks.historian`. It starts a throwaway PostgreSQL server, prints ratios taken
within the run, and exits 1 if one misses its target. Rivals take turns, and the best round of each
counts, so that other work on the machine weighs on neither.
"""

import sqlite3
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np
import psycopg

from nullwatch.storage import Historian, HistorianSettings, JudgedFrame
from nullwatch.storage.database import PAGE_BYTES
from nullwatch.telemetry import Alarm, AlarmKind, Channel, Frame, Judgement, Verdict
from tests.storage.servers import cluster

CHANNELS = tuple(Channel(f"P_{number}", "MW") for number in range(500))
START = datetime(2026, 1, 5, tzinfo=UTC)
BATCH = 480  # frames in a commit: about one file of the spool
WINDOW = 2880
HOUR = 900  # frames, at one every four seconds
PERIOD = timedelta(hours=1) / HOUR
HISTORY = 4 * HOUR  # and then ten times as much
FRAMES_TO_AN_ALARM = 10
ROUNDS = 15  # of a query
PASSES = 3  # each writes a window, in several commits

NARROW = """
CREATE TABLE narrow (
    time {time}, channel integer, value double precision, quality smallint,
    PRIMARY KEY (time, channel)
) {clustered}
"""


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    detail: str
    least: float = 0
    most: float = float("inf")

    @property
    def holds(self) -> bool:
        return self.least <= self.value <= self.most

    def __str__(self) -> str:
        target = f"at least {self.least:g}" if self.least else f"at most {self.most:g}"
        outcome = "ok  " if self.holds else "MISS"
        return f"{outcome} {self.name}: {self.value:.2f} ({target}); {self.detail}"


def batches(frames: int) -> Iterator[list[JudgedFrame]]:
    """Random values, which nothing can compress; one frame in ten has a stale one."""
    random = np.random.default_rng(0)
    for first in range(0, frames, BATCH):
        batch = []
        for number in range(first, min(first + BATCH, frames)):
            quality = np.zeros(len(CHANNELS), np.uint8)
            quality[number % len(CHANNELS)] = 2 * (number % 10 == 0)
            frame = Frame(START + number * PERIOD, random.normal(0, 100, len(CHANNELS)), quality)
            batch.append(JudgedFrame(CHANNELS, frame, Judgement(Verdict.OK, 0.5)))
        yield batch


def seconds(job: Callable[[], object]) -> float:
    began = perf_counter()
    job()
    return perf_counter() - began


def best_of(rounds: int, *jobs: Callable[[], object]) -> list[float]:
    return list(np.min([[seconds(job) for job in jobs] for _ in range(rounds)], axis=0))


def connect(settings: HistorianSettings) -> Any:
    return sqlite3.connect(settings.path) if settings.path else psycopg.connect(settings.url)


def narrow_rows(batch: list[JudgedFrame], stamp: Callable[[datetime], object]) -> Iterator[Any]:
    for judged in batch:
        frame = judged.frame
        times = [stamp(frame.time)] * len(CHANNELS)
        yield from zip(times, count(), frame.values.tolist(), frame.quality.tolist())


def write_narrow(rival: Any, batch: list[JudgedFrame]) -> None:
    if isinstance(rival, sqlite3.Connection):
        rows = narrow_rows(batch, lambda time: int(time.timestamp()))
        rival.executemany("INSERT INTO narrow VALUES (?, ?, ?, ?)", rows)
    else:
        with rival.cursor().copy("COPY narrow FROM STDIN (FORMAT BINARY)") as copy:
            copy.set_types(["timestamptz", "int4", "float8", "int2"])
            for row in narrow_rows(batch, lambda time: time):
                copy.write_row(row)
    rival.commit()


def load_narrow(rival: sqlite3.Connection) -> object:
    since = START + (PASSES - 1) * WINDOW * PERIOD
    query = "SELECT * FROM narrow WHERE time >= ? ORDER BY time, channel"
    rows = rival.execute(query, [int(since.timestamp())])
    table = np.fromiter(rows, "i8,i8,f8,u1")
    return np.where(table["f3"] == 0, table["f2"], np.nan).reshape(WINDOW, len(CHANNELS))


def against_rows(name: str, ours: HistorianSettings, theirs: HistorianSettings) -> Iterator[Figure]:
    with Historian(ours, "north") as historian, closing(connect(theirs)) as rival:
        if theirs.path:
            rival.execute(f"PRAGMA page_size = {PAGE_BYTES}")
            rival.execute("PRAGMA synchronous = NORMAL")  # as the historian's frames
            rival.execute("PRAGMA journal_mode = WAL")
            rival.execute(NARROW.format(time="integer", clustered="WITHOUT ROWID"))
        else:
            rival.execute(NARROW.format(time="timestamptz", clustered=""))
        times = [
            best_of(1, partial(historian.write, batch), partial(write_narrow, rival, batch))
            for batch in batches(PASSES * WINDOW)
        ]
        passes = np.reshape(times, (PASSES, -1, 2)).sum(axis=1)
        fast, slow = WINDOW * len(CHANNELS) / passes.min(axis=0) / 1e6
        detail = f"{fast:.1f} M against {slow:.2f} M values a second"
        yield Figure(f"{name}, write speed-up", fast / slow, detail, 25 if ours.path else 8)
        if ours.path:
            load, rival_load = best_of(
                3, lambda: list(historian.window(CHANNELS, WINDOW)), partial(load_narrow, rival)
            )
            detail = f"{load * 1e3:.0f} ms against {rival_load * 1e3:.0f} ms"
            yield Figure(f"{name}, window speed-up", rival_load / load, detail, 20)


def fill(historian: Historian, frames: int) -> None:
    for batch in batches(frames):
        times = [judged.frame.time for judged in batch[::FRAMES_TO_AN_ALARM]]
        historian.write([*batch, *(Alarm(AlarmKind.SUSPICIOUS, t, "why", t) for t in times)])


def last_hour(reader: Any, frames: int) -> None:
    since = f"{START + (frames - HOUR) * PERIOD:%Y-%m-%dT%H:%M:%S.%fZ}"
    query = f"SELECT time, value FROM measurements WHERE channel = 'P_7' AND time >= '{since}'"
    if len(reader.execute(query).fetchall()) != HOUR:
        raise AssertionError("the query missed frames")


def stored_bytes(reader: Any) -> int:
    """The whole database: indexes, alarms and fixed tables too."""
    if isinstance(reader, sqlite3.Connection):
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    else:
        query = (
            "SELECT sum(pg_total_relation_size(oid)) FROM pg_class "
            "WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace"
        )
    return int(reader.execute(query).fetchone()[0])


def against_history(name: str, *both: HistorianSettings) -> Iterator[Figure]:
    lists, hours = [], []
    with ExitStack() as stack:
        for settings, frames in zip(both, (HISTORY, 10 * HISTORY), strict=True):
            historian = stack.enter_context(Historian(settings, "north"))
            fill(historian, frames)
            reader = stack.enter_context(closing(connect(settings)))
            if not settings.path:  # as autovacuum would within a minute
                reader.execute("ANALYZE")
                reader.commit()
            lists.append(partial(historian.alarms, limit=50))
            hours.append(partial(last_hour, reader, frames))
        size = stored_bytes(reader) / frames / len(CHANNELS)
        yield Figure(f"{name}, bytes a value", size, f"over {frames} frames", most=12)
        for query, jobs in (("alarm list", lists), ("one channel's last hour", hours)):
            short, long = best_of(ROUNDS, *jobs)
            detail = f"{long * 1e3:.1f} ms against {short * 1e3:.1f} ms"
            yield Figure(f"{name}, {query}, 10 × the history", long / short, detail, most=1.5)


def figures() -> Iterator[Figure]:
    names = ("ours", "theirs", "short", "long")
    with TemporaryDirectory() as folder:
        files = [HistorianSettings(url=f"sqlite:///{Path(folder, name)}.db") for name in names]
        yield from against_rows("SQLite", *files[:2])
        yield from against_history("SQLite", *files[2:])
    with cluster() as server:
        with psycopg.connect(f"{server.url}/postgres", autocommit=True) as admin:
            for name in names:
                admin.execute(f"CREATE DATABASE {name}")
        databases = [HistorianSettings(url=f"{server.url}/{name}") for name in names]
        yield from against_rows("PostgreSQL", *databases[:2])
        yield from against_history("PostgreSQL", *databases[2:])


def main() -> int:
    missed = False
    for figure in figures():
        print(figure, flush=True)
        missed |= not figure.holds
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
