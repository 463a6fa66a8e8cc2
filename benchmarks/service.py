"""The whole service under load, beside an emulator process. Linux only. Exits 1 on a miss.

python -m benchmarks.service [LOAD ...] [--minutes 10]

The historian starts with a full window, so the warm-up is over and memory is at its working size
from the first frame. With `refresh = 1`, one refit follows another for the whole run.
"""

import argparse
import logging
import os
import sys
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from datetime import timedelta
from math import isnan
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.plant import AREA, SPAWN, Load, megabytes, plant
from nullwatch.adapter import Assembler, WriteBack
from nullwatch.adapter.opcua.connection import Connection as Session
from nullwatch.adapter.opcua.writeback import SHORTEST_BEAT
from nullwatch.sidecar.outputs import Status
from nullwatch.sidecar.service import serve
from nullwatch.sidecar.site_file import load_site
from nullwatch.sidecar.tasks import run_until_stopped
from nullwatch.sidecar.watch import Watch
from nullwatch.storage import Historian
from nullwatch.telemetry import Frame

# The alarm nodes need an OPC UA source, so each Modbus load has one channel more.
LOADS = {
    "modbus-fast": Load(2_000, 1, timedelta(seconds=1 / 30)),
    "modbus-wide": Load(10_000, 1, timedelta(seconds=1)),
    "opcua-wide": Load(0, 10_000, timedelta(seconds=1)),
}
MOST_LOST = 0.001  # of the ticks: missed, or with a gap
MOST_MEGABYTES = 1000
MOST_GROWTH = 0.05  # from the third quarter of the run to the fourth
LONGEST_DELAY = 0.1  # seconds, at the 99th percentile
LONGEST_START = 120  # seconds


@dataclass
class Tally:
    """Counted from the first frame without a gap, since the sources first have to connect."""

    ticks: int = 0
    missed: int = 0
    late: int = 0
    refits: int = 0
    scored: int = 0
    delays: list[float] = field(default_factory=list)  # of the frames that change a node


class Probe:
    """Stopwatches round the real service's steps, in its own process."""

    def __init__(self, parent: Connection, period: timedelta) -> None:
        self._always_beats = period.total_seconds() > SHORTEST_BEAT
        self.tally, self._parent = Tally(), parent
        self._completed = self._written = self._score = 0.0
        self._unwritten: list[float] = []

    def show(self, status: Status) -> None:
        scored = not isnan(status.judgement.score)
        before, self._score = self._score, status.judgement.score if scored else 0.0
        if self.tally.ticks:
            self.tally.scored += scored
            if self._score != before or self._always_beats:  # else there is nothing to write
                self._unwritten.append(self._completed)

    def run(self, site_file: Path) -> None:
        frames, flush = Assembler.frames, WriteBack.flush
        write, install = Session.write, Watch.install

        async def timed_frames(assembler: Assembler) -> AsyncIterator[Frame]:
            missed = 0
            async for frame in frames(assembler):
                self._count(frame, assembler.missed_ticks - missed)
                missed = assembler.missed_ticks
                yield frame

        async def timed_write(*arguments: Any) -> Any:
            if (status := await write(*arguments)).is_good():
                self._written = time.monotonic()
            return status

        async def timed_flush(write_back: WriteBack) -> None:
            began, shown = time.monotonic(), len(self._unwritten)
            await flush(write_back)
            if self._written > began:
                self.tally.delays += [self._written - each for each in self._unwritten[:shown]]
                del self._unwritten[:shown]

        def counted_install(*arguments: Any) -> None:
            self.tally.refits += 1
            install(*arguments)

        with (
            patch.object(Assembler, "frames", timed_frames),
            patch.object(WriteBack, "flush", timed_flush),
            patch.object(Session, "write", timed_write),
            patch.object(Watch, "install", counted_install),
        ):
            run_until_stopped(serve(site_file, [self]))

    def _count(self, frame: Frame, missed: int) -> None:
        self._completed, gaps = time.monotonic(), bool(frame.quality.any())
        if not self.tally.ticks:
            if gaps:
                return
            self._parent.send(frame.time)
        self.tally.ticks += max(missed, 1)
        self.tally.missed += missed
        self.tally.late += gaps and not missed


def _service(site_file: Path, parent: Connection) -> None:
    logging.basicConfig(level=logging.WARNING)
    (probe := Probe(parent, load_site(site_file).period)).run(site_file)
    parent.send(probe.tally)


def measure(name: str, seconds: float) -> bool:
    load = LOADS[name]
    with (
        TemporaryDirectory() as folder,
        plant(load, seconds, Path(folder), {"refresh": 1}) as site_file,
    ):
        ours, theirs = SPAWN.Pipe()
        (service := SPAWN.Process(target=_service, args=(site_file, theirs))).start()
        theirs.close()
        try:
            if service.pid is None or not ours.poll(LONGEST_START):
                print(f"{name}: MISS: no frame was ever complete")
                return False
            ours.recv()
            end, resident = time.monotonic() + seconds, []
            while time.monotonic() < end:
                resident.append(megabytes(service.pid, "VmRSS"))
                time.sleep(1)
            peak = megabytes(service.pid, "VmHWM")
            service.terminate()
            tally = ours.recv()
        finally:
            service.terminate()
            service.join()
        stop = _last_words(site_file)
    print(f"{name}: {load.channels:,} channels, {seconds:g} s, {os.cpu_count()} cores; {stop}")
    return _report(load, tally, peak, resident)


def _last_words(site_file: Path) -> str:
    site = load_site(site_file)
    with Historian(site.historian, site.name, create=False) as historian:
        return f"its own count, with the start-up: {historian.events(kind='stop')[0].detail}"


def _report(load: Load, tally: Tally, peak: float, resident: list[float]) -> bool:
    lost, areas = (tally.missed + tally.late) / tally.ticks, load.channels // AREA
    before, after = (np.median(part) for part in np.array_split(resident, 4)[2:])
    delay, scored = np.percentile(tally.delays or [np.nan], 99), tally.scored
    results = {
        f"{tally.missed} missed and {tally.late} late of {tally.ticks} ticks ({lost:.3%})": (
            lost < MOST_LOST
        ),
        f"memory peaks at {peak:.0f} MB, with the refit process": peak < MOST_MEGABYTES,
        f"memory goes from {before:.0f} to {after:.0f} MB between the last two quarters": (
            after <= before * (1 + MOST_GROWTH)
        ),
        f"frame to node write: {1000 * delay:.1f} ms (99th percentile of {len(tally.delays)})": (
            delay <= LONGEST_DELAY
        ),
        f"{tally.refits} refits of {areas} areas; {scored} frames scored": (
            tally.refits > areas and scored > tally.ticks / 2
        ),
    }
    for text, held in results.items():
        print(f"  {'ok  ' if held else 'MISS'} {text}", flush=True)
    return all(results.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("loads", nargs="*", metavar="LOAD", help=f"of {', '.join(LOADS)}")
    parser.add_argument("--minutes", type=float, default=10)
    options = parser.parse_args()
    if set(options.loads) - set(LOADS) or not 0.1 <= options.minutes <= 60:
        parser.error(f"give loads from {', '.join(LOADS)}, and --minutes from 0.1 to 60")
    held = [measure(name, 60 * options.minutes) for name in options.loads or LOADS]
    return 0 if all(held) else 1


if __name__ == "__main__":
    sys.exit(main())
