import asyncio
import json
import os
import socket
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

from nullwatch.sidecar.service import serve
from nullwatch.sidecar.site_file import load_site
from nullwatch.sidecar.tasks import running
from nullwatch.storage import Historian
from nullwatch.telemetry import Alarm, AlarmKind
from tests.loopback import eventually, free_port

SITE = """
site = "north"
period = "100ms"
source = [{{ name = "rtu", url = "modbus://127.0.0.1:{source}", points = "rtu.csv" }}]
user = [{{ name = "day-shift", password = "${{PASSWORD}}" }}]
alarms.server.url = "{url}"
alarms.syslog = [{{ url = "udp://127.0.0.1:{syslog}" }}]
"""


async def run_monitor(node, url, folder):
    script = Path(__file__).with_name("alarm_monitor.js")
    environment = os.environ | {"XDG_CONFIG_HOME": str(folder)}
    monitor = await asyncio.create_subprocess_exec(
        node, script, url, "day-shift", env=environment, stdout=asyncio.subprocess.PIPE
    )
    try:
        output, _ = await asyncio.wait_for(monitor.communicate(), 120)
    finally:
        if monitor.returncode is None:
            monitor.kill()
    assert monitor.returncode == 0, output
    return json.loads(output.decode().partition("RESULT ")[2].splitlines()[0])


async def test_node_opcua_lists_and_acknowledges_an_alarm_of_the_last_run(
    node_opcua, tmp_path, monkeypatch
):
    monkeypatch.setenv("PASSWORD", "correct horse")
    url, site_file, frames = f"opc.tcp://127.0.0.1:{free_port()}", tmp_path / "site.toml", []
    (tmp_path / "rtu.csv").write_text("name,reference\nP1,40001\n")
    with socket.socket(type=socket.SOCK_DGRAM) as siem:
        siem.bind(("127.0.0.1", 0))
        siem.settimeout(30)
        site_file.write_text(SITE.format(url=url, source=free_port(), syslog=siem.getsockname()[1]))
        with Historian(load_site(site_file).historian, "north") as historian:
            historian.write([Alarm(AlarmKind.INCONSISTENT, datetime.now(UTC), "P1 is false")])

        async with running(serve(site_file, [SimpleNamespace(show=frames.append)])):
            await eventually(lambda: frames)
            seen = await run_monitor(node_opcua, url, tmp_path)
        while "act=acknowledged" not in (message := siem.recv(9000).decode()):
            pass

    listed = {"name": "inconsistent", "message": "P1 is false", "severity": 900, "active": False}
    assert seen == {
        "before": listed | {"acknowledged": False, "retain": True},
        "status": "Good",
        "after": listed | {"acknowledged": True, "retain": False},
    }
    assert "suser=day-shift" in message
    with closing(sqlite3.connect(tmp_path / "historian.db")) as sql:
        row = sql.execute("SELECT acknowledged_by, note FROM alarms WHERE id = 1").fetchone()
    assert row == ("day-shift", "seen from node-opcua")
