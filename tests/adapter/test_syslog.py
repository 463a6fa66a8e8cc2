import asyncio
import re
import socket
import ssl
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from nullwatch.adapter.opcua.certificates import own_identity
from nullwatch.adapter.syslog import Syslog, SyslogSettings, cef
from nullwatch.telemetry import Alarm, AlarmKind
from tests.loopback import eventually, free_port


def alarm(text="a law is broken"):
    return Alarm(AlarmKind.INCONSISTENT, datetime(2025, 1, 1, tzinfo=UTC), text, suspects=(text,))


async def read_message(reader):
    return (await reader.readexactly(int(await reader.readuntil(b" ")))).decode()


def test_datagram_is_rfc_5424_with_a_cef_body():
    with socket.socket(type=socket.SOCK_DGRAM) as collector:
        collector.bind(("127.0.0.1", 0))
        collector.settimeout(30)
        settings = SyslogSettings(url=f"udp://127.0.0.1:{collector.getsockname()[1]}")
        with Syslog(settings, "north") as syslog:
            syslog.send("raised", alarm("P=1\\2\nQ|"))
            message = collector.recv(9000).decode()
    assert re.match(r"<130>1 \S+\+00:00 \S+ nullwatch - raised - CEF:0\|nullwatch\|", message)
    assert "|9|act=raised " in message
    assert " start=1735689600000 " in message
    assert message.endswith(r" msg=P\=1\\2\nQ|")


@given(st.text(st.sampled_from("\\= |\n\r\0\x1b\u2028aü"), min_size=1))
def test_no_text_adds_a_field_or_a_line(text):
    def keys(value):
        body = cef(value, "acknowledged", alarm(value), value, value)
        assert body.isprintable()
        return re.findall(r"(\w*)=", re.sub(r"\\.", " ", body))

    assert keys(text) == keys("plain")


async def test_backlog_is_bounded_and_arrives_once_the_collector_is_back():
    port, connections = free_port(), asyncio.Queue()
    with Syslog(SyslogSettings(url=f"tcp://127.0.0.1:{port}"), "north", backlog=2) as syslog:
        for text in ("lost", "Süd", "Nord"):
            syslog.send("raised", alarm(text))
        await eventually(lambda: syslog.fault)
        async with await asyncio.start_server(
            lambda *ends: connections.put_nowait(ends), "127.0.0.1", port
        ):
            reader, writer = await connections.get()
            assert (await read_message(reader)).endswith("msg=Süd")
            assert (await read_message(reader)).endswith("msg=Nord")
            writer.close()
            await writer.wait_closed()
            syslog.send("ended", alarm("after a hang-up"))
            reader, writer = await connections.get()
            assert (await read_message(reader)).endswith("msg=after a hang-up")
            writer.close()
    assert syslog.dropped == 1


async def test_tls_delivers_only_to_a_verified_collector(tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "localhost")
    identity, pem = own_identity(tmp_path, "siem", "urn:siem"), tmp_path / "siem.pem"
    pem.write_text(ssl.DER_cert_to_PEM_cert(identity.der))
    context, connections = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), asyncio.Queue()
    context.load_cert_chain(pem, identity.key_path)
    async with await asyncio.start_server(
        lambda *ends: connections.put_nowait(ends), "127.0.0.1", port := free_port(), ssl=context
    ):
        url = f"tls://localhost:{port}"
        with Syslog(SyslogSettings(url=url, ca_file=pem), "north") as syslog:
            syslog.send("raised", alarm("secret"))
            reader, writer = await connections.get()
            assert (await read_message(reader)).endswith("msg=secret")
        writer.close()
        doubter = Syslog(SyslogSettings(url=url), "north").__enter__()
        doubter.send("raised", alarm("secret"))
        fault = await eventually(lambda: doubter.fault)
        await asyncio.to_thread(doubter.__exit__)  # its last try needs this loop to answer
    assert "CERTIFICATE_VERIFY_FAILED" in fault
    assert doubter.dropped == 1


@pytest.mark.parametrize("url", ["", "siem:514", "http://siem", "udp://siem:0", "tcp://a:b@siem"])
def test_wrong_url_is_answered_with_examples(url):
    with pytest.raises(ValidationError, match="udp://HOST:514"):
        SyslogSettings(url=url)
