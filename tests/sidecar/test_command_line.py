import json
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from nullwatch.sidecar.site_file import load_site
from nullwatch.storage import Historian
from nullwatch.telemetry import Alarm, AlarmKind


@pytest.mark.parametrize(
    "command", ["demo", "run", "check", "emulate", "detect", "alarms", "ack", "relearn", "coverage"]
)
def test_help_gives_an_example(nullwatch, command):
    result = nullwatch(command, "--help")
    assert result.status == 0
    assert f"Example: nullwatch {command}" in result.out


def test_version_is_printed(nullwatch):
    assert nullwatch("--version").out.startswith("nullwatch 0.")


def test_help_loads_no_heavy_library():
    script = "import sys, nullwatch.sidecar; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pandapower", "pandas", "scipy", "asyncua", "sqlalchemy"} & set(loaded)


@pytest.mark.parametrize("command", ["run", "check", "alarms", "detect", "relearn", "coverage"])
def test_missing_file_exits_2(nullwatch, tmp_path, command):
    result = nullwatch(command, tmp_path / "absent")
    assert result.status == 2
    assert "absent" in result.out + result.err


def test_check_of_dead_sources_exits_1_and_changes_nothing(nullwatch, site_file):
    before = set(site_file.parent.iterdir())
    result = nullwatch("check", site_file, "--json")
    failed = {each["subject"] for each in json.loads(result.out) if each["outcome"] != "ok"}
    assert (result.status, failed) == (1, {"source rtu", "source ems"})
    assert set(site_file.parent.iterdir()) == before


def test_check_reports_site_file_point_list_and_source_at_once(nullwatch, site_file):
    site_file.write_text(site_file.read_text().replace("period", "peroid"))
    site_file.with_name("rtu.csv").write_text("name,reference\nflow,many\n")
    result = nullwatch("check", site_file, "--json")
    subjects = [each["subject"] for each in json.loads(result.out)]
    assert (result.status, subjects) == (2, ["site file", "point list", "source ems"])


def test_alarms_are_listed_with_their_text_kept_as_text(nullwatch, site_file):
    site, text = load_site(site_file), "[bold]line[/] \x1b[2J\nforged"
    with Historian(site.historian, site.name) as historian:
        historian.write([Alarm(AlarmKind.SUSPICIOUS, datetime(2026, 1, 5, tzinfo=UTC), text)])
    assert r"[bold]line[/] \x1b[2J\nforged" in nullwatch("alarms", site_file).out
    [listed] = json.loads(nullwatch("alarms", site_file, "--json").out)
    assert (listed["explanation"], listed["ended_at"]) == (text, None)
    assert nullwatch("alarms", site_file, "--kind", "data_quality").out == "No alarms.\n"
