"""One run of the service through a storm of network faults, and then through two attacks."""

import asyncio
import random
from bisect import bisect_right
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from nullwatch.emulator import Emulator
from nullwatch.sidecar.demo.attacker import Attacker
from nullwatch.sidecar.service import serve
from nullwatch.sidecar.tasks import running
from tests.end_to_end.plant import BLATANT
from tests.end_to_end.processes import select
from tests.end_to_end.proxy import FAULTS, Proxy
from tests.loopback import eventually

PERIOD = timedelta(milliseconds=20)
DETECTION = {"warmup": 200, "refresh": 200}
ON_MODBUS = 16  # of 20 channels: enough to judge by while the EMS is down
FAULTS_OF_A_KIND = 13  # on each protocol, which makes 104 in all
OUTAGE_FRAMES = (2, 3, 4, 14)  # the longest outlasts the timeout
SETTINGS = {
    # Replies of one length, so that only care keeps a late one from passing for the next.
    "rtu": 'timeout = "200ms"\nmax_registers = 16',
    "ems": 'timeout = "250ms"',
}
REPLIES_TO_RECOVER = {"rtu": 6, "ems": 16}  # a handshake, if there is one, and a few polls
PATIENCE = 120  # seconds, for a loaded machine


def now():
    return datetime.now(UTC)


class Witness:
    """Moves the grid on after each frame, and notes what was served and judged, and when."""

    def __init__(self, feed):
        self.feed, self.channels = feed, feed.channels
        self.served, self.judged_at, self.status = [], {}, None
        self.servers, self._due = [], asyncio.Event()
        self._frame = feed.take(1)
        self._served(self._frame)

    def take(self, _):
        return self._frame

    def show(self, status):
        self.status, self.judged_at[status.time] = status, now()
        self._due.set()

    async def run(self):
        while await self._due.wait():
            self._due.clear()
            self._frame = self.feed.take(1)
            self._served(self._frame)
            await asyncio.gather(*(server.advance() for server in self.servers))
            self.served[-2].until = now()

    async def frames_pass(self, count):
        """Wait for frames whose ticks are still to come, so that load shortens no outage."""
        last = now() + count * PERIOD
        await eventually(lambda: self.status.time >= last, PATIENCE)

    def _served(self, frame):
        forever = datetime.max.replace(tzinfo=UTC)
        self.served.append(SimpleNamespace(since=now(), until=forever, recording=frame.recording))


async def storm(source, proxy, witness, outages):
    chance = random.Random(source)
    for fault in chance.sample(FAULTS * FAULTS_OF_A_KIND, len(FAULTS) * FAULTS_OF_A_KIND):
        async with proxy.suffering(fault):
            began = now()
            await witness.frames_pass(chance.choice(OUTAGE_FRAMES))
            outages.append(SimpleNamespace(source=source, fault=fault, began=began, ended=now()))
        recovered = proxy.replies + REPLIES_TO_RECOVER[source]
        await eventually(lambda enough=recovered: proxy.replies >= enough, PATIENCE)


def write_site(folder, emulator, proxies):
    site = emulator.write_site(folder, "grid", DETECTION)
    text = site.read_text()
    for source, port in (("rtu", emulator.modbus_port), ("ems", emulator.opcua_port)):
        text = text.replace(f':{port}"', f':{proxies[source].port}"\n{SETTINGS[source]}')
    site.write_text(text)
    return site


async def play(folder):
    attacker = Attacker("14", BLATANT)
    witness = Witness(attacker)
    run = SimpleNamespace(folder=folder, witness=witness, outages=[])
    # Two emulators show the same frames, so that the EMS can go down while the RTU stays up.
    rtu, ems = (Emulator(witness, PERIOD, split=ON_MODBUS / 20) for _ in range(2))
    witness.servers = [rtu, ems]

    async def node_shows(active):
        async def shown():
            nodes = await ems.alarm_nodes()
            return nodes.heartbeat and nodes.active == active and nodes

        return await eventually(shown, PATIENCE)

    await ems.__aenter__()
    async with rtu, Proxy(rtu.modbus_port) as to_rtu, Proxy(ems.opcua_port) as to_ems:
        proxies = {"rtu": to_rtu, "ems": to_ems}
        async with running(serve(write_site(folder, rtu, proxies), [witness]), witness.run()):
            try:
                await eventually(lambda: select(folder, "SELECT id FROM models"), PATIENCE)
                run.storm_began = now()
                await asyncio.gather(*(storm(*to, witness, run.outages) for to in proxies.items()))
                await node_shows(False)

                run.first_attack, attacker.attacking = now(), True
                run.after_storm = await node_shows(True)
                attacker.attacking = False
                await node_shows(False)
            finally:
                witness.servers = [rtu]  # or a closing server would freeze the other's values
                await ems.__aexit__()

            run.ems_down, attacker.attacking = now(), True
            await eventually(lambda: witness.status.alarm, PATIENCE)
            run.ems_up = now()
            async with ems:  # a new server, whose nodes start out false and empty
                witness.servers = [rtu, ems]
                run.after_restart = await node_shows(True)
    return run


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    run = asyncio.run(play(tmp_path_factory.mktemp("storm")))
    column = {channel.name: index for index, channel in enumerate(run.witness.channels)}
    run.good = defaultdict(lambda: np.full(len(column), np.nan))  # by tick; NaN is a gap
    query = "SELECT time, channel, value, quality FROM measurements ORDER BY time"
    for time, channel, value, quality in select(run.folder, query):
        assert (value is None) == (quality == "bad")
        frame = run.good[datetime.fromisoformat(time)]
        frame[column[channel]] = value if quality == "good" else np.nan
    run.good = dict(run.good)
    return run


def attack_alarms(run):
    query = "SELECT started_at FROM alarms WHERE kind != 'data_quality' ORDER BY started_at"
    return [datetime.fromisoformat(time) for (time,) in select(run.folder, query)]


def test_every_good_value_is_one_that_was_served_between_its_tick_and_its_verdict(run):
    served = run.witness.served
    for tick, stored in run.good.items():
        first = bisect_right(served, tick, key=lambda frame: frame.until)
        last = bisect_right(served, run.witness.judged_at[tick], key=lambda frame: frame.since)
        truth = np.vstack([frame.recording.values for frame in served[first:last]])
        truth[:, :ON_MODBUS] = truth[:, :ON_MODBUS].astype(np.float32)
        assert ((truth == stored).any(axis=0) | np.isnan(stored)).all(), tick
    stormy = [row for tick, row in run.good.items() if run.storm_began < tick < run.first_attack]
    assert np.isfinite(stormy).any(axis=0).all()


def test_every_outage_shows_as_gaps_and_loses_no_frame(run):
    columns = {"rtu": slice(ON_MODBUS), "ems": slice(ON_MODBUS, None)}
    assert len(run.outages) >= 100
    for outage in run.outages:
        ticks = [
            t for t, at in run.witness.judged_at.items() if outage.began < t < at < outage.ended
        ]
        assert ticks, outage
        assert np.isnan([run.good[tick][columns[outage.source]] for tick in ticks]).all(), outage
    assert run.good.keys() == run.witness.judged_at.keys()


def test_network_faults_raise_no_attack_alarm_and_an_attack_after_them_is_caught(run):
    assert run.first_attack - PERIOD < attack_alarms(run)[0] < run.ems_down
    assert run.after_storm.message.startswith(("suspicious", "inconsistent"))


def test_attack_that_began_while_the_alarm_server_was_down_shows_when_it_is_back(run):
    assert run.ems_down - PERIOD < attack_alarms(run)[1] < run.ems_up
    assert run.after_restart.message.startswith(("suspicious", "inconsistent"))
