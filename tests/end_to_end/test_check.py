"""What `check` shows an engineer of a live site."""

import json
from datetime import timedelta
from types import SimpleNamespace

import numpy as np

from nullwatch.emulator import Emulator
from nullwatch.telemetry import Channel, Recording
from tests.end_to_end.processes import completed


def steady_grid(values):
    channels = tuple(Channel(f"[b]flow {n}", "MW") for n in range(len(values)))
    frame = SimpleNamespace(recording=Recording(channels, np.zeros(1, int), np.array([values])))
    return SimpleNamespace(channels=channels, take=lambda _: frame)


async def test_check_shows_values_puts_bad_ones_first_and_names_each_alarm_node(tmp_path):
    values = [n + 0.5 for n in range(2000)]
    values[1900] = np.nan
    async with Emulator(steady_grid(values), timedelta(seconds=1), split=0.999) as emulator:
        site, nodes = emulator.write_site(tmp_path), await emulator.alarm_nodes()
        user = '[[user]]\nname = "day"\npassword_file = "absent"\n'
        site.write_text(site.read_text().replace("FDIA.Score", "Grid.[b]flow 1999") + user)
        files = set(tmp_path.iterdir())
        status, report = await completed("check", site)
        _, as_json = await completed("check", site, "--json")
        assert await emulator.alarm_nodes() == nodes
    assert set(tmp_path.iterdir()) == files

    lines = [" ".join(line.split()) for line in report.splitlines()]
    assert status == 2
    assert lines[1:3] == ["[b]flow 1900 MW bad", "[b]flow 0 0.5 MW good"]
    assert "... and 1958 more, which --all lists" in lines
    assert "warning source rtu: 1997 of 1998 points are good" in lines
    assert any(line.startswith("wrong user day: ") for line in lines)

    findings = json.loads(as_json)
    read = [point["value"] for each in findings for point in each["points"]]
    assert read == [*values[:1900], None, *values[1901:]]
    outcomes = {f["subject"].split()[2]: f["outcome"] for f in findings if "node" in f["subject"]}
    assert outcomes == {"active": "ok", "score": "wrong", "message": "ok", "heartbeat": "ok"}
