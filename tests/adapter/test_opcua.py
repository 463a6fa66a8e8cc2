import asyncio
import math
from contextlib import asynccontextmanager
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
import pytest_asyncio
from asyncua import Server, ua
from asyncua.client.ua_client import UaClient

from nullwatch.adapter import (
    ModbusSettings,
    OpcUaSettings,
    WriteBack,
    WriteBackSettings,
    open_source,
)
from nullwatch.adapter.opcua import discovery
from nullwatch.sidecar.cli.discover import discover
from nullwatch.telemetry import InputError, Quality
from tests.loopback import eventually, free_port

Type = ua.VariantType
shared_loop = pytest.mark.asyncio(loop_scope="module")
names = (f"n{number}" for number in count())


class Ems:
    """A real server, behind a relay that stands for the cable to it."""

    def __init__(self, server, port):
        self.server, self._port = server, port
        self.connections = 0

    async def add(self, value, kind=None, *, writable=True, uri="urn:ems", name=None):
        index, name = await self.server.register_namespace(uri), name or next(names)
        node = await self.server.nodes.objects.add_variable(
            ua.NodeId(name, index), name, value, kind
        )
        await node.set_writable(writable)
        node.text = f"nsu={uri};s={name}"
        return node

    @asynccontextmanager
    async def cable(self, port):
        ends = []

        async def pump(reader, writer):
            ends.append(writer)
            while data := await reader.read(65536):
                writer.write(data)
            writer.close()

        async def relay(reader, writer):
            self.connections += 1
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
            pumps = pump(reader, far_writer), pump(far_reader, writer)
            await asyncio.gather(*pumps, return_exceptions=True)

        async with await asyncio.start_server(relay, "127.0.0.1", port):
            try:
                yield
            finally:
                for end in ends:
                    end.close()


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def ems():
    server, port = Server(), free_port()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    async with server:
        yield Ems(server, port)


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def source_of(tmp_path, port):
    def make(*nodes, **options):
        rows = [f"c{index},{node},2" for index, node in enumerate(nodes)]
        (path := tmp_path / "ems.csv").write_text("\n".join(["name,node,scale", *rows]))
        url = f"opc.tcp://127.0.0.1:{port}"
        return open_source(OpcUaSettings(name="ems", url=url, points=path, **options))

    return make


@asynccontextmanager
async def running(source, **nodes):
    settings = WriteBackSettings(source="ems", **{role: n.text for role, n in nodes.items()})
    output = WriteBack(settings, source)
    async with source, asyncio.TaskGroup() as tasks:
        task = tasks.create_task(output.run())
        yield output
        task.cancel()


async def holds(node, value):
    async def check():
        return await node.read_value() == value

    await eventually(check)


async def reads(source, value):
    async def check():
        return (await source.read()).values[0] == value

    await eventually(check)


@shared_loop
async def test_status_sets_quality_and_one_bad_node_is_one_bad_channel(ems, port, source_of):
    nodes = [await ems.add(value) for value in (1.5, 3, True, "text", math.nan, [1.0])]
    for status in ("UncertainSensorNotAccurate", "UncertainLastUsableValue", "BadSensorFailure"):
        nodes.append(await ems.add(0.0))
        value = ua.DataValue(ua.Variant(4.0), ua.StatusCode(getattr(ua.StatusCodes, status)))
        await ems.server.write_attribute_value(nodes[-1].nodeid, value)
    source = source_of(*(n.text for n in nodes), "ns=300;i=4000000000", "nsu=urn:none;s=x")
    async with ems.cable(port):
        survey = await source.survey()
    nan = math.nan
    np.testing.assert_array_equal(survey.reading.values, [3, 6, 2, *[nan] * 3, 8, 8, *[nan] * 3])
    assert list(survey.reading.quality[5:8]) == [Quality.BAD, Quality.UNCERTAIN, Quality.STALE]
    assert len(survey.problems) == 8
    assert "'c9': the server has no such node" in survey.problems[-2]
    assert "'urn:ems'" in survey.problems[-1]


@shared_loop
@pytest.mark.parametrize("stated", [0, 3])
async def test_reads_fit_the_servers_limit(ems, port, source_of, monkeypatch, stated):
    limit = ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
    await ems.server.get_node(limit).write_value(stated, Type.UInt32)
    service, refused = ems.server.iserver.attribute_service, []

    def read(parameters, original=service.read):
        if len(parameters.NodesToRead) > 3:
            refused.append(parameters)
            raise ua.UaStatusCodeError(ua.StatusCodes.BadTooManyOperations)
        return original(parameters)

    source = source_of(*[(await ems.add(float(value))).text for value in range(8)])
    monkeypatch.setattr(service, "read", read)
    async with ems.cable(port), source:
        np.testing.assert_array_equal((await source.read()).values, 2 * np.arange(8))
    assert bool(refused) == (not stated)


@shared_loop
async def test_namespace_is_found_again_when_its_index_moves(ems, port, source_of, caplog):
    await ems.add(1.0, uri="urn:a", name="x")
    await ems.add(5.0, uri="urn:b", name="x")
    caplog.clear()
    async with source_of("nsu=urn:a;s=x") as source:
        assert "cannot connect" in (await source.read()).fault
        async with ems.cable(port):
            await reads(source, 2)
        *others, a, b = await ems.server.get_namespace_array()
        await ems.server.nodes.namespace_array.write_value([*others, b, a])
        async with ems.cable(port):
            await reads(source, 10)
    assert not [record for record in caplog.records if "server" not in record.name]


@shared_loop
async def test_namespace_that_appears_later_is_picked_up(ems, port, source_of):
    async with ems.cable(port), source_of("nsu=urn:late;s=x") as source:
        assert (await source.read()).fault
        await ems.add(1.0, uri="urn:late", name="x")
        await reads(source, 2)


@shared_loop
async def test_array_is_read_once_for_all_its_elements(ems, port, tmp_path, monkeypatch):
    array, single = await ems.add([1.0, 2.0, 3.0]), await ems.add(9.0)
    rows = [f"e{n},{array.text},{n}" for n in (2, 0, 3)] + [f"s,{single.text},0"]
    (path := tmp_path / "ems.csv").write_text("\n".join(["name,node,element", *rows]))
    service, asked = ems.server.iserver.attribute_service, []

    def read(parameters, original=service.read):
        asked.extend(item.NodeId for item in parameters.NodesToRead)
        return original(parameters)

    monkeypatch.setattr(service, "read", read)
    settings = OpcUaSettings(name="ems", url=f"opc.tcp://127.0.0.1:{port}", points=path)
    async with ems.cable(port):
        survey = await open_source(settings).survey()
    np.testing.assert_array_equal(survey.reading.values, [3, 1, math.nan, math.nan])
    assert "an array of 3" in survey.problems[0]
    assert asked.count(array.nodeid) == 1


@shared_loop
@pytest.mark.parametrize("subscribe", [None, "50ms"])
@pytest.mark.filterwarnings("ignore:coroutine .*datachange_callback")  # the server, on deleting
async def test_vanished_node_is_bad_alone_until_it_returns(ems, port, source_of, subscribe):
    node, steady = await ems.add(1.0), await ems.add(0.0)
    await ems.server.write_attribute_value(steady.nodeid, ua.DataValue(4.0))  # with no timestamp

    async def alone_is_bad():
        return list((await source.read()).quality) == [Quality.BAD, Quality.GOOD]

    async with ems.cable(port), source_of(node.text, steady.text, subscribe=subscribe) as source:
        await reads(source, 2)
        await node.delete()
        await eventually(alone_is_bad)
        await ems.add(3.0, name=node.nodeid.Identifier)
        await reads(source, 6)


@shared_loop
async def test_subscription_delivers_every_node_unasked(ems, port, source_of, monkeypatch):
    nodes = [await ems.add(0.0) for _ in range(120)]
    service = ems.server.iserver.attribute_service

    def read(parameters, original=service.read):  # so only a pushed value can be right
        pairs = zip(parameters.NodesToRead, original(parameters), strict=True)
        return [ua.DataValue(0) if ask.NodeId.NamespaceIndex else value for ask, value in pairs]

    async def all_changed():
        return ((await source.read()).values == 2).all()

    async with ems.cable(port), source_of(*(n.text for n in nodes), subscribe="200ms") as source:
        await reads(source, 0)
        monkeypatch.setattr(service, "read", read)
        for node in nodes:
            await node.write_value(1.0)
        await eventually(all_changed)


@shared_loop
async def test_dead_subscription_is_bypassed_and_rebuilt(ems, port, source_of):
    node, service = await ems.add(1.0), ems.server.iserver.subscription_service

    async def rebuilt():
        assert (await source.read()).values[0] != 2
        return set(service.subscriptions) - dead

    async with ems.cable(port), source_of(node.text, subscribe="50ms", timeout="1s") as source:
        await reads(source, 2)
        await service.delete_subscriptions(list(dead := set(service.subscriptions)))
        await node.write_value(5.0)
        await reads(source, 10)
        await eventually(rebuilt)


@shared_loop
async def test_address_that_the_server_advertises_is_not_used(ems, port, source_of, monkeypatch):
    node, service = await ems.add(1.0), ems.server.iserver

    async def endpoints(*_, original=service.get_endpoints, **__):
        return [replace(e, EndpointUrl="opc.tcp://127.0.0.1:0") for e in await original()]

    monkeypatch.setattr(service, "get_endpoints", endpoints)
    async with ems.cable(port), source_of(node.text) as source:
        await reads(source, 2)


@shared_loop
async def test_discovered_list_loads_and_reads(ems, port, tmp_path, monkeypatch):
    index = await ems.server.register_namespace("urn:plant;1")
    bay = await ems.server.nodes.objects.add_folder(ua.NodeId("bay", index), "Bay")
    for name, value in [("=P", 1.0), ("P", 2), ("V", [3.0, 4.0]), ("Label", "text")]:
        node = await bay.add_variable(index, name, value)
        units = ua.EUInformation(DisplayName=ua.LocalizedText("MW"))
        await node.add_property(index, "EngineeringUnits", units)
    await node.add_reference(bay, ua.ObjectIds.Organizes)  # a cycle
    held = []

    async def browse_next(*_):  # this server never splits an answer, so the test does
        page = [held.pop(0)] if held else []
        return [ua.BrowseResult(ContinuationPoint=b"more" if held else None, References=page)]

    async def browse(client, parameters, original=UaClient.browse):
        held.extend((await original(client, parameters))[0].References)
        return await browse_next()

    monkeypatch.setattr(UaClient, "browse", browse)
    monkeypatch.setattr(UaClient, "browse_next", browse_next)
    url, path, root = f"opc.tcp://127.0.0.1:{port}", tmp_path / "found.csv", f"ns={index};s=bay"
    async with ems.cable(port):
        await asyncio.to_thread(discover, url, path, root)
        source = open_source(OpcUaSettings(name="ems", url=url, points=path))
        assert list((await source.survey()).reading.values) == [1, 2, 3, 4]
        with pytest.raises(InputError, match="exists already"):
            discover(url, path, root)
        with pytest.raises(InputError, match="has no node"):
            await asyncio.to_thread(discover, url, None, "s=none")
        monkeypatch.setattr(discovery, "MOST", 2)
        with pytest.raises(InputError, match="over 2 nodes"):
            await asyncio.to_thread(discover, url, None, root)
    assert [channel.name for channel in source.channels] == ["P", "P_2", "V[0]", "V[1]"]
    assert {channel.unit for channel in source.channels} == {"MW"}
    assert "nsu=urn:plant%3B1;i=" in path.read_text("utf-8")


async def test_server_that_accepts_and_says_nothing_is_a_fault(port, source_of):
    writers = []
    async with await asyncio.start_server(lambda _, w: writers.append(w), "127.0.0.1", port):
        survey = await source_of("i=1", timeout="100ms").survey()
        for writer in writers:
            writer.close()
    assert "no answer in time" in survey.problems[0]


@shared_loop
async def test_state_is_written_bare_in_each_nodes_type(ems, port, source_of, monkeypatch):
    nodes = {
        "active": await ems.add(0, Type.Int16),
        "score": await ems.add(0.0, Type.Float),
        "message": await ems.add(ua.LocalizedText("")),
        "heartbeat": await ems.add(0, Type.Byte),
    }
    service, sent = ems.server.iserver.attribute_service, []

    async def write(parameters, *rest, original=service.write, **options):
        sent.extend(item.Value for item in parameters.NodesToWrite if item.NodeId.NamespaceIndex)
        return await original(parameters, *rest, **options)

    monkeypatch.setattr(service, "write", write)
    before = ems.connections
    async with ems.cable(port), running(source_of(nodes["score"].text), **nodes) as output:
        output.show(True, 2.5, "Attack")
        await holds(nodes["heartbeat"], 1)
        await output.flush()
    assert [(value.Value.Value, value.Value.VariantType) for value in sent] == [
        (ua.LocalizedText("Attack"), Type.LocalizedText),
        (2.5, Type.Float),
        (1, Type.Int16),
        (1, Type.Byte),
    ]
    assert not any(value.SourceTimestamp or value.ServerTimestamp for value in sent)
    assert ems.connections == before + 1


@shared_loop
async def test_alarm_shown_while_the_server_is_down_arrives_on_its_return(ems, port, source_of):
    active, heartbeat = await ems.add(False), await ems.add(0, Type.UInt32)
    async with running(source_of(active.text), active=active, heartbeat=heartbeat) as output:
        output.show(True, math.nan, "")
        for _ in range(2):
            await active.write_value(False)
            async with ems.cable(port):
                await holds(active, True)
                await holds(heartbeat, 1)  # and no more, for `show` was called once


@shared_loop
async def test_wrong_alarm_nodes_are_named_once_and_spare_the_others(ems, port, source_of, caplog):
    nodes = {
        "score": await ems.add(0.0, writable=False),
        "message": await ems.add(0.0),
        "active": await ems.add(False),
        "heartbeat": await ems.add(0),
    }
    await nodes["heartbeat"].delete()
    async with ems.cable(port), running(source_of("i=2259"), **nodes) as output:
        message, score, heartbeat = await output.survey()
        assert "use a single String" in message
        assert "read-only" in score
        assert "no such variable" in heartbeat
        assert await nodes["active"].read_value() is False
        for active in (True, False, True):
            output.show(active, 1.0, "")
            await holds(nodes["active"], active)
    assert len([record for record in caplog.records if "nullwatch" in record.name]) == 3


def test_write_back_refuses_a_modbus_source(tmp_path):
    (path := tmp_path / "rtu.csv").write_text("name,address\na,0")
    source = open_source(ModbusSettings(name="rtu", url="modbus://127.0.0.1", points=path))
    with pytest.raises(InputError, match="never writes to Modbus"):
        WriteBack(WriteBackSettings(source="rtu", active="i=1"), source)
