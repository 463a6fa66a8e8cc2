"""An emulator process of any size for the benchmarks, and what Linux says of a process."""

import asyncio
import csv
import gc
import multiprocessing
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from nullwatch.sidecar.site_file import load_site
from nullwatch.storage import Historian, JudgedFrame
from nullwatch.telemetry import Channel, Frame, Judgement, Recording, Verdict

AREA = 200  # channels
WINDOW = 2880  # frames, as by default
START_UP = 120  # seconds of frames to spare
SPAWN = multiprocessing.get_context("spawn")


@dataclass(frozen=True)
class Load:
    modbus: int  # channels
    opcua: int
    period: timedelta

    @property
    def channels(self) -> int:
        return self.modbus + self.opcua


@dataclass(frozen=True)
class _Run:
    recording: Recording


class _Feed:
    """Each area is an IEEE 300-bus grid of its own, solved beforehand, with 200 of its meters."""

    def __init__(self, load: Load, frames: int) -> None:
        from nullwatch.emulator import Scenario, Simulation

        grid = Simulation(
            Scenario(300, step=timedelta(seconds=0.01), memory=timedelta(seconds=0.2))
        )
        self.areas = np.minimum(np.arange(load.channels) // AREA, load.channels // AREA - 1)
        self._values = np.empty((frames, load.channels), np.float32)
        channels: list[Channel] = []
        for area, width in enumerate(np.bincount(self.areas)):
            self._values[:, self.areas == area] = grid.take(frames).recording.values[:, :width]
            channels += [Channel(f"A{area}.{c.name}", c.unit) for c in grid.channels[:width]]
        self.channels = tuple(channels)

    def take(self, frames: int) -> _Run:
        values, self._values = self._values[:frames].astype(float), self._values[frames:]
        return _Run(Recording(self.channels, np.zeros(len(values), np.int64), values))


@contextmanager
def plant(load: Load, seconds: float, folder: Path, detection: Mapping[str, int]) -> Iterator[Path]:
    """Serve the load on loopback. Gives a site file whose historian holds a full window."""
    ours, theirs = SPAWN.Pipe()
    process = SPAWN.Process(target=_serve, args=(load, seconds, folder, detection, theirs))
    process.start()
    theirs.close()
    try:
        yield ours.recv()
    finally:
        process.kill()
        process.join()


def _serve(
    load: Load, seconds: float, folder: Path, detection: Mapping[str, int], ready: Connection
) -> None:
    from nullwatch.emulator import Emulator

    feed = _Feed(load, WINDOW + round(timedelta(seconds=seconds + START_UP) / load.period))
    history = feed.take(WINDOW).recording

    async def serve() -> None:
        async with Emulator(feed, load.period, split=load.modbus / load.channels) as emulator:
            site_file = emulator.write_site(folder, "benchmark", detection)
            _add_areas(folder, dict(zip((c.name for c in feed.channels), feed.areas, strict=True)))
            _store(site_file, history)
            gc.freeze()  # or each sweep over the address space would stall the servers
            ready.send(site_file)
            await emulator.run()

    asyncio.run(serve())


def _add_areas(folder: Path, areas: Mapping[str, int]) -> None:
    for path in folder.glob("*.csv"):
        header, *rows = csv.reader(path.read_text().splitlines())
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([[*header, "area"], *([*r, areas[r[0]]] for r in rows)])


def _store(site_file: Path, history: Recording) -> None:
    site, good = load_site(site_file), np.zeros(len(history.channels), np.uint8)
    start, learning = datetime.now(UTC) - WINDOW * site.period, Judgement(Verdict.LEARNING)
    with Historian(site.historian, site.name) as historian:
        historian.write(
            JudgedFrame(history.channels, Frame(start + row * site.period, values, good), learning)
            for row, values in enumerate(history.values)
        )


def family(pid: int) -> list[int]:
    """A process and its children."""
    return [pid] + [
        int(each.name)
        for each in Path("/proc").glob("[0-9]*")
        if _stat(int(each.name))[1:2] == [str(pid)]
    ]


def cpu_seconds(pid: int) -> float:
    """User and system time of every thread of a process and its children."""
    ticks = sum(int(field) for each in family(pid) for field in _stat(each)[11:15])
    return ticks / os.sysconf("SC_CLK_TCK")


def megabytes(pid: int, field: str) -> float:
    """A line of /proc/PID/status, summed over a process and its children."""
    lines = (line for each in family(pid) for line in _read(each, "status").splitlines())
    return sum(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def _stat(pid: int) -> list[str]:
    return _read(pid, "stat").rpartition(")")[2].split()


def _read(pid: int, name: str) -> str:
    try:
        return Path(f"/proc/{pid}/{name}").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return ""
