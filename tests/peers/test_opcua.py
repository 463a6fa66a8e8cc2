"""Encrypted OPC UA against node-opcua, which shares no code with ours."""

import hashlib
import json

import numpy as np
import pytest

from nullwatch.adapter import OpcUaSettings, WriteBack, WriteBackSettings, open_source
from nullwatch.telemetry import Quality
from tests.loopback import eventually, free_port
from tests.peers.scripts import serving

NODE = "nsu=urn:example:peer;s={}"
SERVED = {  # by opcua_server.js
    "Double": (229.01, Quality.GOOD),
    "Float": (-12.5, Quality.GOOD),
    "Int16": (-300, Quality.GOOD),
    "UInt32": (4_000_000_000, Quality.GOOD),
    "Boolean": (1, Quality.GOOD),
    "Byte": (7, Quality.UNCERTAIN),
    "Int32": (np.nan, Quality.BAD),
}


class Peer:
    def __init__(self, folder, port, log):
        self.folder, self.port, self.log = folder, port, log
        self.fingerprint = hashlib.sha256((folder / "server.der").read_bytes()).digest().hex(":")

    def source(self, **changes):
        settings = {
            "name": "ems",
            "url": f"opc.tcp://127.0.0.1:{self.port}",
            "points": self.folder / "ems.csv",
            "timeout": "30s",
            "security": "encrypt",
            "certificates": self.folder / "ours",
            "server_fingerprint": self.fingerprint,
            "user": "watch",
            "password": "peer secret",
        }
        return open_source(OpcUaSettings(**settings | changes))

    def written(self):
        lines = self.log.read_text().split("\n")[:-1]
        return dict(json.loads(line) for line in lines if line.startswith('["'))


@pytest.fixture(scope="module")
def peer(node_opcua, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("node-opcua"), free_port()
    rows = [f"{name},{NODE.format(name)}" for name in SERVED]
    (folder / "ems.csv").write_text("\n".join(["name,node", *rows]))
    with serving(node_opcua, "opcua_server.js", folder, port, folder) as log:
        yield Peer(folder, port, log)


@pytest.mark.parametrize(
    "settings",
    [
        {"policy": "Basic256Sha256"},
        {"policy": "Aes128Sha256RsaOaep"},
        {"policy": "Aes256Sha256RsaPss"},
        {"subscribe": "100ms"},
    ],
    ids=str,
)
async def test_values_and_qualities_are_read(peer, settings):
    async with peer.source(**settings) as source:

        async def first_values():
            reading = await source.read()
            assert reading.fault is None
            return np.isfinite(reading.values).any() and reading

        reading = await eventually(first_values)
    np.testing.assert_equal(
        list(zip(reading.values, reading.quality, strict=True)), [*SERVED.values()]
    )


async def test_alarm_is_written_in_each_nodes_own_type(peer):
    roles = ("active", "score", "message", "heartbeat")
    nodes = WriteBackSettings(source="ems", **{role: NODE.format(role.title()) for role in roles})
    async with peer.source() as source:
        write_back = WriteBack(nodes, source)
        assert await write_back.survey() == ()
        assert peer.written() == {}
        write_back.show(True, 2.5, "suspicious: Süd")
        await write_back.flush()
    await eventually(lambda: "Heartbeat" in peer.written())
    assert peer.written() == {
        "Active": True,
        "Score": 2.5,
        "Message": "suspicious: Süd",
        "Heartbeat": 1,
    }


async def test_unknown_server_is_refused_with_its_fingerprint(peer):
    survey = await peer.source(server_fingerprint=None).survey()
    assert survey.reading.fault
    assert peer.fingerprint.upper() in " ".join(survey.problems)
