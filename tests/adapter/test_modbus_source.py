import asyncio
import struct
from contextlib import asynccontextmanager

import numpy as np
import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from nullwatch.adapter import ModbusSettings, open_source
from nullwatch.telemetry import Quality
from tests.loopback import eventually, free_port


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def source_of(tmp_path, port):
    def make(points, **options):
        (path := tmp_path / "rtu.csv").write_text(points)
        url = f"modbus://127.0.0.1:{port}"
        return open_source(ModbusSettings(name="rtu", url=url, points=path, **options))

    return make


def floats(address, *values):
    return SimData(address, values=list(values), datatype=DataType.FLOAT32)


@asynccontextmanager
async def serving(port, *holding):
    coils = [SimData(0, values=[False, True] * 8, datatype=DataType.BITS)]
    discrete = [SimData(0, values=[True, False] * 8, datatype=DataType.BITS)]
    inputs = [SimData(0, values=[-7, -32768], datatype=DataType.INT16)]
    device = SimDevice(1, simdata=(coils, discrete, list(holding), inputs))
    functions = set()

    def trace(sending, pdu):
        if not sending:
            functions.add(pdu.function_code)
        return pdu

    server = ModbusTcpServer(device, address=("127.0.0.1", port), trace_pdu=trace)
    await server.serve_forever(background=True)
    try:
        yield functions
    finally:
        await server.shutdown()


@asynccontextmanager
async def quirky_gateway(port, answer):
    """Replies with transaction id 0 and the registers that `answer(device, address)` gives."""
    handlers = []

    async def handle(reader, writer):
        handlers.append(asyncio.current_task())
        try:
            while True:
                device, function, address = struct.unpack(">6xBBH2x", await reader.readexactly(12))
                for value in answer(device, address):
                    writer.write(struct.pack(">HHHBBBH", 0, 0, 5, device, function, 2, value))
        except (asyncio.IncompleteReadError, ConnectionError):
            writer.close()

    async with await asyncio.start_server(handle, "127.0.0.1", port):
        yield
    await asyncio.gather(*handlers)


async def answered(source):
    async def attempt():
        reading = await source.read()
        return None if reading.fault else reading

    return await eventually(attempt)


async def test_all_four_tables_are_read_and_nothing_is_written(port, source_of):
    source = source_of(
        "name,reference,type,scale,offset,invalid\n"
        "p,40001,,2,1\nnan,40003\ninf,400005\ni,30001,int16\nasleep,30002,int16,,,0x8000\n"
        "c0,00001\nc1,00002\nd0,10001\n"
    )
    async with serving(port, floats(0, 1.5, np.nan, np.inf)) as functions, source:
        reading = await source.read()
    np.testing.assert_array_equal(reading.values, [4, np.nan, np.nan, -7, np.nan, 0, 1, 1])
    np.testing.assert_array_equal(reading.quality == Quality.BAD, np.isnan(reading.values))
    assert functions == {1, 2, 3, 4}


async def test_read_across_a_missing_register_is_split(port, source_of):
    source = source_of("name,address\na,0\nb,2\nhole,4\nc,8\n", max_gap=10)
    async with serving(port, floats(0, 1.0, 2.0), floats(8, 3.0)):
        survey = await source.survey()
    np.testing.assert_array_equal(survey.reading.values, [1, 2, np.nan, 3])
    (problem,) = survey.problems
    assert "line 4, point 'hole': the device has no such address" in problem


async def test_survey_names_the_order_that_gives_a_sane_value(port, source_of):
    async with serving(port, floats(0, 229.01)):
        survey = await source_of("name,address,order\nv,0,CDAB\n").survey()
    assert "ABCD gives 229.01" in survey.problems[0]


async def test_source_comes_up_late_and_survives_a_restart(port, source_of, caplog):
    source = source_of("name,address\na,0\n")
    assert "cannot connect" in (await source.survey()).problems[0]
    async with source:
        for value in (1.0, 2.0):
            down = await source.read()
            assert down.fault
            assert np.isnan(down.values).all()
            async with serving(port, floats(0, value)):
                assert (await answered(source)).values[0] == value
    assert not caplog.records


async def test_late_reply_is_not_taken_for_the_next_read(port, source_of):
    asked = {}

    def answer(device, address):
        """The first reply is held back until its connection carries another request."""
        connection = asyncio.current_task()
        first = next(iter(asked), connection)
        asked[connection] = asked.get(connection, 0) + 1
        return [222] if connection is not first else [111] * (asked[connection] > 1)

    source = source_of("name,address,type\na,0,uint16\n", timeout="300ms")
    async with quirky_gateway(port, answer), source:
        assert (await answered(source)).values[0] == 222


async def test_silent_device_does_not_starve_its_neighbour(port, source_of):
    source = source_of("name,address,type,device\na,0,uint16,1\nb,0,uint16,2\n", timeout="300ms")
    async with quirky_gateway(port, lambda device, _: [7] * (device == 2)), source:
        np.testing.assert_array_equal((await answered(source)).values, [np.nan, 7])


async def test_short_reply_is_bad_and_not_half_a_value(port, source_of):
    async with quirky_gateway(port, lambda *_: [0x4000]):
        survey = await source_of("name,address\na,0\n").survey()
    assert np.isnan(survey.reading.values[0])
    assert "2 bytes for 4" in survey.problems[0]


async def test_close_during_a_read_is_noticed_without_waiting_for_the_timeout(port, source_of):
    def hang_up(*_):
        raise ConnectionError

    async with quirky_gateway(port, hang_up), source_of("name,address\na,0", timeout="1min") as rtu:
        assert "closed the connection" in (await rtu.read()).fault
