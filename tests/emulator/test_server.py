"""The servers, as independent clients see them."""

import asyncio
import csv
import socket
import tomllib
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pytest
import pytest_asyncio
from asyncua import Client, ua
from pymodbus.client import AsyncModbusTcpClient

from nullwatch.emulator import AlarmNodes, Emulator, PortError
from nullwatch.telemetry import Channel, InputError, Recording
from tests.emulator.scenarios import simulation
from tests.loopback import eventually, free_port

pytestmark = pytest.mark.asyncio(loop_scope="module")
PERIOD = timedelta(milliseconds=20)
HALF = 110  # channels on each protocol: more than one OPC UA folder holds


@dataclass
class Played:
    recording: Recording


class Counter:
    """Channel c reads frame + c / 4, except that the last of each half is always silent."""

    channels = tuple(Channel(f"Meter, {index}", "MW") for index in range(2 * HALF))
    frame = -1
    ended = False

    def take(self, frames):
        if self.ended:
            return Played(Recording(self.channels, np.empty(0), np.empty((0, 2 * HALF))))
        self.frame += 1
        return Played(Recording(self.channels, np.zeros(1), self.values(self.frame)[None]))

    @staticmethod
    def values(frame):
        values = frame + np.arange(2 * HALF) / 4
        values[[HALF - 1, -1]] = np.nan
        return values


@pytest.fixture(scope="module")
def feed():
    return Counter()


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def emulator(feed):
    async with Emulator(feed, PERIOD) as emulator:
        yield emulator


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def ems(emulator):
    async with Client(emulator.opcua_url, timeout=30, watchdog_intervall=30) as client:
        yield client


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def rtu(emulator):
    async with AsyncModbusTcpClient("127.0.0.1", port=emulator.modbus_port, timeout=30) as client:
        yield client


async def node(ems, address):
    namespace, _, name = address.removeprefix("nsu=").partition(";s=")
    return ems.get_node(ua.NodeId(name, await ems.get_namespace_index(namespace)))


async def own_node(ems, name):
    return await node(ems, f"nsu=urn:example:ems;s={name}")


async def read_float(rtu, address):
    reply = await rtu.read_input_registers(address, count=2)
    return rtu.convert_from_registers(reply.registers, rtu.DATATYPE.FLOAT32)


async def test_site_files_lead_to_every_value_and_gap(emulator, ems, rtu, tmp_path):
    await emulator.advance()
    site = tomllib.loads(emulator.write_site(tmp_path, detection={"warmup": 50}).read_text())
    assert (site["period"], site["detection"]) == ("20ms", {"warmup": 50})
    assert [source["url"] for source in site["source"]] == [emulator.modbus_url, emulator.opcua_url]
    registers, nodes = (
        list(csv.DictReader((tmp_path / source["points"]).read_text().splitlines()))
        for source in site["source"]
    )
    assert [row["name"] for row in registers + nodes] == [c.name for c in Counter.channels]

    replies = await ems.read_attributes([await node(ems, row["node"]) for row in nodes])
    values = [await read_float(rtu, int(row["address"])) for row in registers]
    values += [reply.Value.Value if reply.StatusCode.is_good() else np.nan for reply in replies]
    np.testing.assert_array_equal(values, Counter.values(emulator.frame))
    assert replies[-1].StatusCode.is_bad()


async def test_users_site_file_is_never_replaced(emulator, tmp_path):
    path = emulator.write_site(tmp_path)
    emulator.write_site(tmp_path)
    path.write_text('site = "mine"')
    with pytest.raises(InputError, match="did not write"):
        emulator.write_site(tmp_path)
    assert path.read_text() == 'site = "mine"'


async def test_neither_protocol_lags_the_other_while_frames_change(emulator, ems, rtu):
    first, last = [await own_node(ems, f"Grid.Meter, {c}") for c in (HALF, 2 * HALF - 2)]
    running, seen = asyncio.create_task(emulator.run(emulator.frame + 15)), []
    while not running.done():
        seen.append(await read_float(rtu, 0))
        near, far = await ems.read_values([first, last])
        seen += [near - HALF / 4, far - (2 * HALF - 2) / 4]
        assert seen[-1] == seen[-2]
    await running
    assert seen == sorted(seen)


async def test_each_frame_is_reported_once_with_its_tick(emulator):
    first, reports = emulator.frame, []
    await emulator.run(
        first + 4, lambda run, tick: reports.append((run.recording.values[0, 0], tick))
    )
    frames, ticks = zip(*reports, strict=True)
    assert frames == tuple(range(first, first + 4))
    assert all(tick % 20_000_000 == 0 for tick in ticks)
    assert list(ticks) == sorted(set(ticks))


async def test_run_ends_with_its_feed(emulator, feed, monkeypatch):
    monkeypatch.setattr(feed, "ended", True)
    await emulator.run()
    assert emulator.frame == feed.frame


async def test_subscriber_hears_of_a_new_frame(emulator, ems):
    heard = []

    class Listener:
        def datachange_notification(self, _node, value, _data):
            heard.append(value)

    subscription = await ems.create_subscription(10, Listener())
    await subscription.subscribe_data_change(await own_node(ems, f"Grid.Meter, {HALF}"))
    await emulator.advance()
    assert await eventually(lambda: emulator.frame + HALF / 4 in heard)
    await subscription.delete()


async def test_measurements_are_read_only(ems, rtu):
    assert (await rtu.write_register(0, 7)).isError()
    assert (await rtu.write_coil(0, True)).isError()
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await (await own_node(ems, f"Grid.Meter, {HALF}")).write_value(1.0)


async def test_read_past_the_last_register_is_refused(rtu):
    assert (await rtu.read_input_registers(2 * HALF - 1, count=2)).isError()


async def test_alarm_nodes_take_only_their_own_types(emulator, ems, tmp_path):
    (addresses,) = tomllib.loads(emulator.write_site(tmp_path).read_text())["alarms"]["write"]
    written = {
        "active": (True, "Boolean"),
        "score": (2.5, "Float"),
        "message": ("look", "String"),
        "heartbeat": (7, "UInt32"),
    }
    for key, (value, data_type) in written.items():
        await (await node(ems, addresses[key])).write_value(value, ua.VariantType[data_type])
    with pytest.raises(ua.uaerrors.BadTypeMismatch):
        await (await node(ems, addresses["score"])).write_value(9.0, ua.VariantType.Double)
    assert await emulator.alarm_nodes() == AlarmNodes(True, 2.5, "look", 7)


async def test_nobody_is_an_administrator(emulator, ems):
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await ems.nodes.objects.add_folder(2, "Mine")
    admin = Client(emulator.opcua_url, timeout=30)
    admin.set_user("admin")
    with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
        await admin.connect()


@pytest.mark.parametrize(("taken", "other"), [("modbus", "opcua"), ("opcua", "modbus")])
async def test_taken_port_is_explained_and_the_other_is_left_free(taken, other):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port, spare = holder.getsockname()[1], free_port()
        ports = {f"{taken}_port": port, f"{other}_port": spare}
        with pytest.raises(PortError, match=rf"127\.0\.0\.1:{port} .*choose another"):
            await Emulator(simulation(), PERIOD, **ports).__aenter__()
    socket.create_server(("127.0.0.1", spare)).close()
