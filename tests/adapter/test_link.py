import asyncio
from contextlib import asynccontextmanager

import pytest

from nullwatch.adapter import ModbusSettings, OpcUaSettings, open_source
from nullwatch.adapter.link import Link, LinkError
from tests.loopback import eventually, free_port


async def test_old_connection_cannot_take_its_successor_down():
    made, closed = [], []

    @asynccontextmanager
    async def connect(on_loss):
        made.append(on_loss)
        try:
            yield on_loss
        finally:
            closed.append(on_loss)

    async with Link(connect) as link:
        async with link:
            first = await link.connection()
        link.drop(first, "cut")
        with pytest.raises(LinkError, match="cut"):
            await link.connection()
        await eventually(lambda: len(made) == 2)
        link.drop(first, "cut again")
        first("closed late")
        assert await link.connection() is made[1]
    assert closed == made


@pytest.mark.parametrize(
    "reply", [b"", b"HTTP/1.1 400 Bad Request\r\n\r\n", bytes.fromhex("0001 0000 0004 0103 09ff")]
)
@pytest.mark.parametrize(
    ("settings", "points"),
    [(ModbusSettings, "name,address\na,0"), (OpcUaSettings, "name,node\na,i=1")],
)
async def test_wrong_kind_of_server_is_a_quiet_fault(tmp_path, caplog, settings, points, reply):
    async def answer(reader, writer):
        await reader.read(1000)
        writer.write(reply)
        writer.close()

    (path := tmp_path / "points.csv").write_text(points)
    port = free_port()
    url = f"{settings.scheme}://127.0.0.1:{port}"
    source = open_source(settings(name="a", url=url, points=path, timeout="200ms"))
    async with await asyncio.start_server(answer, "127.0.0.1", port):
        survey = await source.survey()
    assert survey.reading.fault
    assert "check the url" in survey.problems[0]
    assert not caplog.records
