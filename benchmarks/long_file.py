"""Peak memory of `detect` on a long file, and its time against a tenth. Exits 1 on a miss.

python -m benchmarks.long_file [--rows 1000000] [--refresh 240]

Each run is a process of its own, and writes verdicts and a report. Needs Linux or macOS.
"""

import argparse
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from nullwatch.adapter import write_batches
from nullwatch.telemetry import Channel, Recording

CHANNELS = tuple(Channel(f"flow {number}", "MW") for number in range(100))
LOADS = 12  # that the channels follow
NOISE = 0.5  # MW, as in the emulator
BATCH = 5000  # rows; the last few of each carry a bias, so that episodes grow with the file too
BIASED, BIAS = 50, 20.0
START = int(np.datetime64("2025-01-01", "ns").astype(np.int64))
MOST_BYTES = 10**9
MOST_RATIO = 12


class Cost(NamedTuple):
    seconds: float  # of CPU, which other work on the machine hardly changes
    peak_bytes: int


def batches(rows: int) -> Iterator[Recording]:
    """A frame each second. A shorter file is the start of a longer one."""
    rng = np.random.default_rng(0)
    mixing, cycles = rng.normal(size=(LOADS, len(CHANNELS))), rng.uniform(100, 500, LOADS)
    for first in range(0, rows, BATCH):
        seconds = np.arange(first, min(first + BATCH, rows))
        values = (100 + 10 * np.sin(2 * np.pi * seconds[:, None] / cycles)) @ mixing
        values += rng.normal(scale=NOISE, size=values.shape)
        values[BATCH - BIASED :, first // BATCH % len(CHANNELS)] += BIAS
        yield Recording(CHANNELS, START + seconds * 10**9, values.round(3))


def measure(rows: int, refresh: int) -> Cost:
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_batches(folder / "long.csv", CHANNELS, batches(rows))
        command = [
            *(sys.executable, "-c", "from nullwatch.sidecar import main; main()"),
            *("detect", str(folder / "long.csv"), "--train", "600", "--refresh", str(refresh)),
            *("--output", str(folder / "verdicts.csv"), "--report", str(folder / "report.html")),
        ]
        silence = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
        process = os.posix_spawn(sys.executable, command, os.environ, file_actions=silence)
        _, status, usage = os.wait4(process, 0)
    if status:
        sys.exit(f"detect failed on {rows:,} rows")
    unit = 1 if sys.platform == "darwin" else 1024
    cost = Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit)
    print(f"     {rows:,} rows: {cost.seconds:.1f} s, {cost.peak_bytes / 1e6:.0f} MB", flush=True)
    return cost


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--refresh", type=int, default=240)
    options = parser.parse_args()
    tenth, whole = (measure(rows, options.refresh) for rows in (options.rows // 10, options.rows))
    ratio = whole.seconds / tenth.seconds
    targets = {
        f"peak memory {whole.peak_bytes / 1e9:.2f} GB, under {MOST_BYTES / 1e9:g}": (
            whole.peak_bytes < MOST_BYTES
        ),
        f"time {ratio:.1f} × that of a tenth, at most {MOST_RATIO}": ratio <= MOST_RATIO,
    }
    for text, met in targets.items():
        print("ok  " if met else "MISS", text)
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
