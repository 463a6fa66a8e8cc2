"""Modbus against two implementations that share no code with ours."""

import asyncio
import csv
import json
import re
from datetime import timedelta
from itertools import product

import pytest

from nullwatch.adapter import ModbusSettings, open_source
from nullwatch.emulator import Emulator, Scenario, Simulation
from tests.loopback import free_port
from tests.peers.scripts import serving

# No two bytes of a value are alike, so each wrong order gives a wrong number.
VALUES = {
    "int16": -12_345,
    "uint16": 54_321,
    "int32": -123_456_789,
    "uint32": 3_456_789_012,
    "int64": -0x0102_0304_0506_07,
    "uint64": 0x1122_3344_5566_77,
    "float32": 229.00999450683594,
    "float64": -1234.56789,
}
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
WIDEST = 4  # registers


def points_of_every_kind():
    kinds = product((("holding", 1), ("input", 7)), VALUES, ORDERS)
    for index, ((table, device), kind, order) in enumerate(kinds):
        where = {"table": table, "device": device, "address": WIDEST * index}
        yield where | {"type": kind, "order": order, "value": VALUES[kind]}
    for table, bits in (("coil", "1011000011"), ("discrete", "0100111101")):
        for address, bit in enumerate(bits):
            yield {"table": table, "device": 1, "address": address, "value": int(bit)}


async def test_every_table_type_and_order_is_read_from_modbus_serial(modbus_serial, tmp_path):
    points, port = list(points_of_every_kind()), free_port()
    with (tmp_path / "rtu.csv").open("w", newline="") as file:
        columns = ("name", "table", "device", "address", "type", "order")
        rows = csv.DictWriter(file, columns, extrasaction="ignore")
        rows.writeheader()
        rows.writerows(point | {"name": f"point {n}"} for n, point in enumerate(points))
    # Spanning the holes makes the server refuse, and the plan split.
    settings = ModbusSettings(
        name="rtu", url=f"modbus://127.0.0.1:{port}", points=tmp_path / "rtu.csv", max_gap=WIDEST
    )
    with serving(modbus_serial, "modbus_server.js", tmp_path, port, json.dumps(points)):
        async with open_source(settings) as source:
            reading = await source.read()
    assert reading.values.tolist() == [point["value"] for point in points]


async def test_mbpoll_reads_the_emulator(mbpoll):
    async with Emulator(Simulation(Scenario()), timedelta(seconds=1), split=1) as emulator:
        [served] = emulator.truth.recording.values
        # mbpoll counts from 1, and -B puts the high word first.
        options = f"-1 -o 10 -p {emulator.modbus_port} -t 3:float -B -r 1 -c {len(served)}"
        process = await asyncio.create_subprocess_exec(
            mbpoll, *options.split(), "127.0.0.1", stdout=asyncio.subprocess.PIPE
        )
        output, _ = await process.communicate()
    printed = re.findall(r"^\[\d+\]:\s+(\S+)", output.decode(), re.MULTILINE)
    assert list(map(float, printed)) == pytest.approx(served, rel=1e-5, abs=1e-5)
