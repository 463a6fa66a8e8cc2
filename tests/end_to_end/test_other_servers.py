"""The real command against plain pymodbus and asyncua servers, from a site file typed by hand."""

import asyncio
import itertools
import signal
import struct
from contextlib import asynccontextmanager
from types import SimpleNamespace

from asyncua import Server, ua
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from nullwatch.sidecar.tasks import running
from tests.end_to_end.processes import completed, finished, select, started
from tests.loopback import eventually, free_port
from tests.sidecar.flows import NAMES, honest_flows

SITE = """
site = "north"
period = "30ms"

[historian]
url = "sqlite:///historian.db"

[[source]]
name = "rtu"
url = "modbus://127.0.0.1:{modbus_port}"
points = "rtu.csv"

[[source]]
name = "ems"
url = "opc.tcp://127.0.0.1:{opcua_port}"
points = "ems.csv"

[detection]
warmup = 150
window = 2880
refresh = 240

[[alarms.write]]
source = "ems"
active = "nsu=urn:example:ems;s=FDIA.Active"
score = "nsu=urn:example:ems;s=FDIA.Score"
message = "nsu=urn:example:ems;s=FDIA.Message"
heartbeat = "nsu=urn:example:ems;s=FDIA.Heartbeat"
"""
ON_MODBUS, ON_OPCUA = NAMES[:6], NAMES[6:]
NODES = {
    "FDIA.Active": ua.Variant(False),
    "FDIA.Score": ua.Variant(0.0, ua.VariantType.Float),
    "FDIA.Message": ua.Variant(""),
    "FDIA.Heartbeat": ua.Variant(0, ua.VariantType.Int16),
} | {name: ua.Variant(0.0) for name in ON_OPCUA}


def type_site(folder, modbus_port, opcua_port):
    registers = [f"{name},{40001 + 2 * index}" for index, name in enumerate(ON_MODBUS)]
    nodes = [f"{name},nsu=urn:example:ems;s={name}" for name in ON_OPCUA]
    (folder / "rtu.csv").write_text("\n".join(["name,reference", *registers]))
    (folder / "ems.csv").write_text("\n".join(["name,node", *nodes]))
    (folder / "site.toml").write_text(SITE.format(modbus_port=modbus_port, opcua_port=opcua_port))
    return folder / "site.toml"


@asynccontextmanager
async def substation(folder):
    modbus_port, opcua_port = free_port(), free_port()
    device = SimDevice(1, [SimData(0, count=12, datatype=DataType.REGISTERS)])
    rtu = ModbusTcpServer(device, address=("127.0.0.1", modbus_port))
    ems = Server()
    await ems.init()
    ems.set_endpoint(f"opc.tcp://127.0.0.1:{opcua_port}")
    namespace = await ems.register_namespace("urn:example:ems")
    nodes = {}
    for name, value in NODES.items():
        nodes[name] = await ems.nodes.objects.add_variable(ua.NodeId(name, namespace), name, value)
        await nodes[name].set_writable()
    plant = SimpleNamespace(nodes=nodes, bias=0, site=type_site(folder, modbus_port, opcua_port))

    async def meter():
        # The loads rest and only the noise moves, so it matters not when each source is read.
        for flows in itertools.cycle(honest_flows(5000, swing=0)):
            registers = struct.pack(">6f", flows[0] + plant.bias, *flows[1:6])
            await rtu.async_setValues(1, 16, 0, list(struct.unpack(">12H", registers)))
            for name, flow in zip(ON_OPCUA, flows[6:].tolist(), strict=True):
                await nodes[name].write_value(flow)
            await asyncio.sleep(0.01)

    await rtu.serve_forever(background=True)
    try:
        async with ems, running(meter()):
            yield plant
    finally:
        await rtu.shutdown()


async def test_site_is_checked_watched_stopped_and_restarted_with_no_new_warm_up(tmp_path):
    async with substation(tmp_path) as plant:
        status, report = await completed("check", plant.site)
        assert status == 0, report
        assert await plant.nodes["FDIA.Heartbeat"].read_value() == 0

        async with started("run", plant.site) as first:
            await eventually(lambda: select(tmp_path, "SELECT id FROM models"), within=120)
            first.send_signal(signal.SIGTERM)
            status, log = await finished(first)
        assert status == 0, log
        assert await plant.nodes["FDIA.Heartbeat"].read_value() > 0
        [(stopped_at,)] = select(tmp_path, "SELECT time FROM events WHERE kind = 'stop'")

        plant.bias = 20
        async with started("run", plant.site) as second:
            await eventually(plant.nodes["FDIA.Active"].read_value, within=60)
            assert await plant.nodes["FDIA.Score"].read_value() > 1
            assert "flow 0" in await plant.nodes["FDIA.Message"].read_value()
            second.send_signal(signal.SIGINT)
            status, log = await finished(second)

    assert status == 0, log
    assert "Traceback" not in log
    assert "flow 0" in log
    since = select(tmp_path, f"SELECT DISTINCT verdict FROM verdicts WHERE time > '{stopped_at}'")
    assert since
    assert ("learning",) not in since
    runs = select(tmp_path, "SELECT kind FROM events WHERE kind LIKE 'st%' ORDER BY time")
    assert runs == [("start",), ("stop",)] * 2


async def test_wrong_site_file_exits_2_with_the_key_and_the_remedy(tmp_path):
    site = type_site(tmp_path, free_port(), free_port())
    site.write_text(site.read_text().replace("warmup", "warmpu"))
    assert await completed("run", site) == (
        2,
        f"{site}: detection.warmpu: unknown key; did you mean 'warmup'?\n",
    )


async def test_wrong_point_lists_exit_2_with_each_line_and_leave_no_historian(tmp_path):
    site = type_site(tmp_path, free_port(), free_port())
    (tmp_path / "rtu.csv").write_text("name,reference,type\na,40001,int16\nb,40002,flaot32\n")
    (tmp_path / "ems.csv").write_text("name,node\nc,somewhere\n")
    status, output = await completed("run", site)
    rtu, ems = output.splitlines()
    assert status == 2
    assert all(part in rtu for part in ("rtu.csv", "line 3", "float32"))
    assert all(part in ems for part in ("ems.csv", "line 2", "ns=2"))
    assert not (tmp_path / "historian.db").exists()
