import os
import signal
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from threading import Barrier

import psycopg
import pytest

from nullwatch.storage import Historian, Writer
from nullwatch.storage.postgresql import connect
from nullwatch.telemetry import Alarm, AlarmKind
from tests.loopback import eventually
from tests.storage.samples import at, frames, settings_for, sql, stored
from tests.storage.servers import cluster

SOON = timedelta(milliseconds=20)
SURELY = timedelta(seconds=30)


def put(writer, seconds):
    for frame in frames(seconds):
        writer.put(frame)
    writer.put(Alarm(AlarmKind.SUSPICIOUS, at(seconds[0]), str(seconds[0])))


def explanations(settings):
    return [int(text) for (text,) in sql(settings, "SELECT explanation FROM alarms ORDER BY id")]


async def test_late_start_restart_and_promotion_lose_and_double_nothing(tmp_path):
    with cluster() as primary:
        replica = primary.replica()
        hosts = f"127.0.0.1:{replica.port},127.0.0.1:{primary.port}"
        settings = settings_for(tmp_path, url=f"postgresql://tester@{hosts}/postgres")
        on_primary = settings_for(tmp_path, url=f"{primary.url}/postgres")
        primary.stop()
        with (
            Historian(settings, "north", patient=True) as historian,
            Writer(historian, retry=SOON) as writer,
        ):
            for first in (0, 20):  # down at the start, and then in mid-run
                put(writer, range(first, first + 10))
                await eventually(lambda: writer.fault)
                primary.start()
                put(writer, range(first + 10, first + 20))
                assert writer.flush(SURELY)
                assert stored(on_primary) == list(range(first + 20))
                if not first:
                    primary.stop()

            replica.stop()  # so that it misses commits which the primary confirms
            put(writer, range(40, 50))
            assert writer.flush(SURELY)
            primary.stop()
            replica.start()
            put(writer, range(50, 60))
            await eventually(lambda: writer.fault)
            replica.promote()
            assert writer.flush(SURELY)
        assert (stored(settings), writer.dropped) == (list(range(60)), 0)
        assert explanations(settings) == [0, 10, 20, 30, 40, 50]


def test_frozen_server_is_given_up(server_settings):
    with connect(server_settings, timedelta(seconds=30), autocommit=True) as connection:
        backend, connection.silence = connection.info.backend_pid, SOON
        os.kill(backend, signal.SIGSTOP)
        try:
            with pytest.raises(psycopg.OperationalError, match="no answer"):
                connection.execute("SELECT 1")
        finally:
            os.kill(backend, signal.SIGCONT)
        assert connection.closed


def test_many_sidecars_create_the_schema_and_its_partitions_at_once(server_settings):
    sites, days = ["a", "b", "c", "d"], [86400 * day for day in range(3)]
    together = Barrier(len(sites), timeout=60)

    def sidecar(site):
        together.wait()
        with Historian(server_settings, site) as historian:
            for day in days:
                together.wait()
                historian.write(frames([day]))

    with ThreadPoolExecutor(len(sites)) as pool:
        list(pool.map(sidecar, sites))
    assert [stored(server_settings, site) for site in sites] == [days] * len(sites)


def test_new_day_does_not_wait_for_an_analyst(server_settings):
    with Historian(server_settings, "north") as historian:
        with psycopg.connect(server_settings.url) as analyst:
            analyst.execute("SELECT count(*) FROM measurements")
            historian.write(frames([0]))
        assert stored(server_settings) == [0]
