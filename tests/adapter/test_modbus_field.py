import asyncio
import os
import struct
import time
from contextlib import asynccontextmanager, suppress

import numpy as np
import pytest
from pymodbus.framer import FramerRTU

from nullwatch.adapter import ModbusSettings, open_source
from nullwatch.telemetry import InputError
from tests.loopback import eventually

KEPWARE = (
    "Tag Name,Address,Data Type,Scaling,Raw Low,Raw High,Scaled Low,Scaled High,"
    "Eng Units,Negate Value\n"
)


class Device:
    """Registers behind any framing. Every test also shows that only reads reached the wire."""

    def __init__(self, registers, cap=125):
        self.registers, self.cap = dict(registers), cap
        self.dead, self.requests, self.times = set(), [], []
        self.late, self.held = False, b""

    def answer(self, request, rtu):
        unit, function, address, count = struct.unpack(">BBHH", request[:6] if rtu else request[6:])
        self.requests.append((unit, function, address, count))
        self.times.append(time.monotonic())
        if unit in self.dead:
            return b""
        values = [self.registers.get(address + i) for i in range(count)]
        if None in values or count > self.cap:
            body = bytes([unit, function | 0x80, 2])
        else:
            body = struct.pack(f">BBB{count}H", unit, function, 2 * count, *values)
        if rtu:
            reply = body + FramerRTU.compute_CRC(body).to_bytes(2, "big")
        else:
            reply = request[:4] + struct.pack(">H", len(body)) + body
        if self.late:
            self.late, self.held = False, reply
            return b""
        reply, self.held = self.held + reply, b""
        return reply


@asynccontextmanager
async def on_socket(device, framing):
    async def handle(reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while True:
                request = await reader.readexactly(8 if framing == "rtu" else 12)
                writer.write(device.answer(request, framing == "rtu"))
        writer.close()

    async with await asyncio.start_server(handle, "127.0.0.1", 0) as server:
        yield {
            "url": f"modbus://127.0.0.1:{server.sockets[0].getsockname()[1]}",
            "framing": framing,
        }


@asynccontextmanager
async def on_terminal(device, _):
    if not hasattr(os, "openpty"):
        pytest.skip("needs a pseudo-terminal")
    master, slave = os.openpty()
    loop = asyncio.get_running_loop()
    loop.add_reader(master, lambda: os.write(master, device.answer(os.read(master, 8), rtu=True)))
    try:
        yield {"url": f"modbus-serial:{os.ttyname(slave)}", "parity": "none"}
    finally:
        loop.remove_reader(master)
        os.close(master)
        os.close(slave)


@pytest.fixture
def reading(tmp_path):
    @asynccontextmanager
    async def start(device, points, /, line="tcp", **options):
        (path := tmp_path / "rtu.csv").write_text(points)
        async with (on_terminal if line == "serial" else on_socket)(device, line) as where:
            settings = ModbusSettings(name="rtu", points=path, **where, **options)
            async with open_source(settings) as source:
                yield source
        assert {request[1] for request in device.requests} <= {1, 2, 3, 4}

    return start


def floats(address, *values):
    return enumerate(np.array(values, ">f4").view(">u2").tolist(), address)


async def whole(source):
    async def attempt():
        values = (await source.read()).values
        return np.isfinite(values).all() and values.tolist()

    return await eventually(attempt)


@pytest.mark.parametrize("line", ["tcp", "rtu", "serial"])
async def test_late_reply_is_never_taken_for_a_read_of_the_same_size(reading, line):
    device = Device(floats(0, 1))
    async with reading(device, "name,address\na,0", line, timeout="200ms") as source:
        assert await whole(source) == [1]
        device.late = True
        assert (await source.read()).fault
        device.registers.update(floats(0, 2))
        assert await whole(source) == [2]


@pytest.mark.parametrize("line", ["tcp", "rtu"])
async def test_dead_unit_is_probed_without_a_wait_and_returns(reading, line, monkeypatch):
    monkeypatch.setattr("nullwatch.adapter.modbus.poller.FIRST_REST", 0)
    device = Device(floats(0, 5))
    device.dead = {1}
    async with reading(
        device, "name,address,device\na,0,1\nb,0,2", line, timeout="500ms"
    ) as source:
        for _ in range(3):
            np.testing.assert_array_equal((await source.read()).values, [np.nan, 5])
        # A poll would ask unit 1 first. After its one timeout, it is only probed, last.
        assert [request[0] for request in device.requests[:5]] == [1, 2, 1, 2, 1]
        device.dead = set()
        assert await whole(source) == [5, 5]


async def test_value_comes_with_its_scale_or_not_at_all(reading):
    device = Device({0: 1234, 1: 50, 2: 0xFFFF, 9: 7})
    points = "name,address,type,scale_register\na,0,int16,2\nb,1,int16,2\nfar,9,int16,2"
    async with reading(device, points, max_registers=4) as source:
        np.testing.assert_allclose((await source.read()).values, [123.4, 5, np.nan])
        assert device.requests == [(1, 3, 0, 3)]
        assert "span 8 registers" in (await source.survey()).problems[0]
        device.registers[2], device.cap = 1, 2
        np.testing.assert_allclose((await source.read()).values, [np.nan, 500, np.nan])
        device.registers[2] = 0x8000
        assert np.isnan((await source.read()).values).all()


async def test_reads_keep_to_the_cap_and_the_pause_and_cut_no_value(reading):
    device = Device(floats(0, 1, 2, 3), cap=5)
    async with reading(
        device, "name,address\na,0\nb,2\nc,4", max_registers=5, pause="50ms"
    ) as source:
        assert await whole(source) == [1, 2, 3]
    assert [request[2:] for request in device.requests] == [(0, 4), (4, 2)]
    assert device.times[1] - device.times[0] > 0.03  # load can only lengthen it


async def test_survey_suggests_an_address_and_leaves_sane_values_alone(reading):
    device = Device(floats(10, 229.01, 230, 0, -1e-6, 4e9))
    points = "name,address\nodd,11\nbefore,9\na,10\nb,14\nc,16\nd,18"
    async with reading(device, points) as source:
        odd, before = (await source.survey()).problems
    assert "off by one: one lower gives 229.01" in odd
    assert "off by one: one higher gives 229.01" in before


async def test_kepware_export_is_read_in_the_order_of_the_site_file(reading):
    device = Device({0: 0x2000, 1: 0x47F1, 2: 600})
    tags = KEPWARE + '"P","400001",Float,,,,,,MW,\n"Q","40003",Word,Linear,100,1100,10,20,Mvar,1'
    async with reading(device, tags, order="CDAB", device=7) as source:
        assert await whole(source) == pytest.approx([123456, -15])
    assert [channel.unit for channel in source.channels] == ["MW", "Mvar"]
    assert device.requests == [(7, 3, 0, 3)]


def test_kepware_problems_are_all_named(tmp_path):
    tags = "a,40001.3,Boolean\nb,40002,BCD\nc,40003,Word,Square Root\nd,40004,Word,Linear,0,0,0,1"
    (path := tmp_path / "tags.csv").write_text(KEPWARE + tags)
    with pytest.raises(InputError) as caught:
        open_source(ModbusSettings(name="a", url="modbus://127.0.0.1", points=path))
    wanted = ["no word order", "bits of registers", "'BCD'", "'Square Root'", "range is empty"]
    assert all(w in found for w, found in zip(wanted, caught.value.problems, strict=True))
