"""Real sidecars on a PostgreSQL server that goes away, and beside a twin that does."""

import asyncio
import signal
from contextlib import AsyncExitStack
from datetime import UTC, datetime

import psycopg

from nullwatch.storage import Historian, HistorianSettings
from nullwatch.telemetry import Alarm, AlarmKind
from tests.end_to_end.plant import plant
from tests.end_to_end.processes import finished, forked, logged, started
from tests.loopback import eventually
from tests.storage.servers import cluster

ATTACKS = "SELECT ended_at IS NOT NULL FROM alarms WHERE kind != 'data_quality' ORDER BY id"
OUTAGES = "SELECT ended_at FROM alarms WHERE explanation LIKE '%spool%'"


def select(server, query):
    """The rows of a query; none while the historian is still being set up."""
    try:
        with psycopg.connect(url_of(server)) as connection:
            return connection.execute(query).fetchall()
    except psycopg.errors.UndefinedTable:
        return []


def url_of(server):
    return f"postgresql://tester@127.0.0.1:{server.port}/postgres"


def historian_on(server):
    return f'[historian]\nurl = "{url_of(server)}"\n'


async def test_lone_sidecar_starts_and_alarms_without_its_database_and_catches_up(tmp_path):
    site = tmp_path / "site.toml"
    left_open = Alarm(AlarmKind.SUSPICIOUS, datetime.now(UTC), "from another machine")
    with cluster() as server:
        async with plant() as grid, grid.post(tmp_path, historian_on(server)) as post:
            grid.teach(site)
            with Historian(HistorianSettings(url=url_of(server)), "grid") as historian:
                historian.write([left_open])

            server.stop()  # and only the database knows of the model and the alarm
            async with forked("run", site):
                await eventually(lambda: post.line.replies)
                await asyncio.to_thread(server.start)
                await eventually(
                    lambda: select(server, "SELECT 1 FROM verdicts WHERE model_id = 1")
                )
            assert (post.keys("raised"), post.keys("ended")) == ([], [left_open.key])

            server.stop()  # and now the spool keeps the model
            grid.attacker.attacking, since = True, datetime.now(UTC)
            post.heard.clear()
            async with started("run", site) as sidecar:
                await eventually(lambda: post.keys("raised") and post.keys("raised", attacks=False))
                await asyncio.to_thread(server.start)
                await eventually(lambda: select(server, ATTACKS) == [(True,), (False,)])
                sidecar.terminate()
                status, log = await finished(sidecar)
        assert status == 0
        assert log.count("is unavailable") < 5, log
        [(ended_at,)] = select(server, f"{OUTAGES} AND started_at > '{since}'")
        assert ended_at


async def test_standby_is_silent_until_its_twin_freezes_and_then_the_twin_is(tmp_path):
    with cluster() as server:
        top = "pair = true\n" + historian_on(server)
        async with (
            plant() as grid,
            grid.post(tmp_path / "a", top) as a,
            grid.post(tmp_path / "b", top) as b,
            AsyncExitStack() as stack,
        ):
            grid.teach(tmp_path / "a/site.toml")
            first = await stack.enter_async_context(started("run", tmp_path / "a/site.toml"))
            await logged(first, "standing by: waiting")
            async with started("run", tmp_path / "b/site.toml") as second:
                await logged(second, "standing by: another sidecar holds the lease")
                await eventually(lambda: a.line.replies)
                grid.attacker.attacking = True
                await eventually(lambda: select(server, ATTACKS) == [(False,)])
                assert (b.line.replies, b.heard) == (0, [])

                first.send_signal(signal.SIGSTOP)
                await eventually(lambda: b.line.replies)
                said = list(a.heard)
                grid.attacker.attacking = False
                await eventually(lambda: set(b.keys("ended")) & set(a.keys("raised")))

                grid.attacker.attacking = True
                first.send_signal(signal.SIGCONT)
                await logged(first, "standing by: another sidecar holds the lease")
                await eventually(lambda: select(server, ATTACKS)[-1] == (False,))
                assert a.heard == said

            grid.attacker.attacking = False  # and the second is killed
            await eventually(lambda: set(a.keys("ended")) & set(b.keys("raised")))
