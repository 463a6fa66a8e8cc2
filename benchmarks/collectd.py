"""CPU time for each stored value: the whole service against collectd. Exits 1 if ours is more.

python -m benchmarks.collectd [--channels 2000] [--seconds 300]

Both poll the same points of one Modbus server at once, each second. The service detects and
refits by its defaults; collectd writes with its csv plugin. Linux only.
"""

import argparse
import shutil
import sqlite3
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.plant import AREA, START_UP, Load, cpu_seconds, plant
from nullwatch.sidecar.site_file import load_site

SERVICE = "from nullwatch.sidecar import main; main()"
LONGEST_START = 3 * START_UP  # seconds, for the first model of every area
WRITE_LAG = 2  # seconds for the last values to be stored
POINT = """<Data "p{index}">
RegisterBase {address}
RegisterType Float
RegisterCmd ReadInput
Type gauge
Instance "p{index}"
</Data>
"""
CONFIGURATION = """Hostname "benchmark"
FQDNLookup false
BaseDir "{folder}"
PIDFile "{folder}/collectd.pid"
Interval 1
LoadPlugin modbus
LoadPlugin csv
<Plugin csv>
DataDir "{folder}/csv"
</Plugin>
<Plugin modbus>
{points}<Host "rtu">
Address "127.0.0.1"
Port "{port}"
Interval 1
<Slave 1>
Instance "rtu"
{collect}</Slave>
</Host>
</Plugin>
"""


def configure_collectd(folder: Path, port: int, channels: int) -> Path:
    points = "".join(POINT.format(index=index, address=2 * index) for index in range(channels))
    collect = "".join(f'Collect "p{index}"\n' for index in range(channels))
    text = CONFIGURATION.format(folder=folder, port=port, points=points, collect=collect)
    (path := folder / "collectd.conf").write_text(text)
    return path


@contextmanager
def started(*command: str | Path) -> Iterator[int]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


def count(folder: Path, query: str, *parameters: str) -> int:
    with closing(sqlite3.connect(folder / "historian.db")) as database:
        return int(database.execute(query, parameters).fetchone()[0])


def our_values(folder: Path, start: float, end: float) -> int:
    query = "SELECT count(value) FROM measurements WHERE time >= ? AND time < ?"
    times = (f"{datetime.fromtimestamp(each, UTC):%Y-%m-%dT%H:%M:%S}" for each in (start, end))
    return count(folder, query, *times)


def their_values(folder: Path, start: float, end: float) -> int:
    files = (path for path in (folder / "csv").rglob("*") if path.is_file())
    rows = (line.split(",") for path in files for line in path.read_text().splitlines()[1:])
    return sum(start <= float(row[0]) < end for row in rows)


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + LONGEST_START
    while not condition():
        if time.monotonic() > deadline:
            sys.exit("the service never gave a verdict of ok")
        time.sleep(1)


def compare(collectd: str, folder: Path, channels: int, seconds: int) -> dict[str, float]:
    """Microseconds a value, once every area has its first model."""
    load = Load(channels, 0, timedelta(seconds=1))
    with (
        plant(load, seconds + LONGEST_START, folder, {}) as site_file,
        started(sys.executable, "-c", SERVICE, "run", site_file) as ours,
    ):
        configuration = configure_collectd(folder, load_site(site_file).sources[0].port, channels)
        wait_until(lambda: count(folder, "SELECT count(*) FROM verdicts WHERE verdict = 'ok'"))
        with started(collectd, "-f", "-C", configuration) as theirs:
            time.sleep((start := int(time.time()) + WRITE_LAG + 1) - time.time())
            before = cpu_seconds(ours), cpu_seconds(theirs)
            time.sleep((end := start + seconds) - time.time())
            spent = cpu_seconds(ours) - before[0], cpu_seconds(theirs) - before[1]
            time.sleep(WRITE_LAG)
    stored = our_values(folder, start, end), their_values(folder, start, end)
    costs = {}
    for name, cpu, values in zip(("nullwatch", "collectd"), spent, stored, strict=True):
        if not values:
            sys.exit(f"{name} stored nothing")
        costs[name] = 1e6 * cpu / values
        print(f"{name}: {cpu:.2f} s of CPU for {values:,} values: {costs[name]:.1f} µs each")
    return costs


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=2000)
    parser.add_argument("--seconds", type=int, default=300, help="300 span a round of refits")
    options = parser.parse_args()
    if not (AREA <= options.channels <= 10_000 and options.seconds > 0):
        parser.error(f"give --channels from {AREA} to 10000, and --seconds above 0")
    if not (collectd := shutil.which("collectd") or shutil.which("collectd", path="/usr/sbin")):
        parser.error("install collectd, with its modbus and csv plugins")
    with TemporaryDirectory() as folder:
        costs = compare(collectd, Path(folder), options.channels, options.seconds)
    print(f"collectd takes {costs['collectd'] / costs['nullwatch']:.2f} times our CPU for a value")
    return 0 if costs["nullwatch"] < costs["collectd"] else 1


if __name__ == "__main__":
    sys.exit(main())
