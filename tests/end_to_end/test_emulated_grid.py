"""The whole chain: emulator, Modbus and OPC UA, historian, refits, and the alarm node."""

import asyncio
from datetime import timedelta

from asyncua import Client, ua

from nullwatch.emulator import Emulator
from nullwatch.sidecar.demo.attacker import Attacker
from nullwatch.sidecar.service import serve
from nullwatch.sidecar.sources import open_site
from nullwatch.sidecar.tasks import running
from tests.end_to_end.processes import completed, select
from tests.loopback import eventually

PERIOD = timedelta(milliseconds=20)
DETECTION = {"warmup": 300, "refresh": 50}
ATTACK_ALARMS = "SELECT ended_at, peak_score, model_id FROM alarms WHERE kind != 'data_quality'"


class Pacer:
    """Moves the grid on once a frame is judged, so that a loaded machine changes nothing."""

    def __init__(self, emulator):
        self.emulator, self.judged = emulator, asyncio.Event()

    def show(self, status):
        self.judged.set()

    async def run(self):
        while await self.judged.wait():
            await self.emulator.advance()
            self.judged.clear()


async def test_quiet_grid_raises_nothing_and_an_attack_reaches_the_node_and_sql(tmp_path):
    attacker = Attacker("14")
    async with Emulator(attacker, PERIOD) as emulator, Client(emulator.opcua_url, 30) as operator:
        site, pacer = emulator.write_site(tmp_path, "grid", DETECTION), Pacer(emulator)
        namespace = await operator.get_namespace_index("urn:example:ems")
        active = operator.get_node(ua.NodeId("FDIA.Active", namespace))

        async def cleared():
            return not await active.read_value()

        def refitted_twice():
            return len(select(tmp_path, "SELECT id FROM models")) >= 3

        async def relearning():
            return (await emulator.alarm_nodes()).message == "learning anew on request"

        async with running(serve(site, [pacer]), pacer.run()):
            await eventually(refitted_twice, within=120)
            assert await cleared()
            assert select(tmp_path, ATTACK_ALARMS) == []

            attacker.attacking = True
            await eventually(active.read_value)
            assert (await emulator.alarm_nodes()).message
            attacker.attacking = False
            await eventually(cleared)

            assert (await completed("relearn", site, "--by", "day shift"))[0] == 0
            await eventually(relearning)

    [(ended_at, peak_score, model_id)] = select(tmp_path, ATTACK_ALARMS)
    assert ended_at
    assert peak_score > 1
    assert select(tmp_path, f"SELECT reason FROM models WHERE id = {model_id}") == [("scheduled",)]
    _, sources = open_site(site)
    assert [len(source.channels) for source in sources] == [10, 10]
