import subprocess
import sys

import pytest
from pydantic import ValidationError

from nullwatch.adapter import ModbusSettings, OpcUaSettings, SourceSettings, WriteBackSettings
from nullwatch.telemetry.settings import Section


class Site(Section):
    source: SourceSettings


def source(url, folder="", **keys):
    table = {"name": "a", "url": url, "points": "a.csv", **keys}
    return Site.model_validate({"source": table}, context={"folder": folder}).source


@pytest.mark.parametrize(
    ("url", "kind", "whole"),
    [
        ("MODBUS://[::1]", ModbusSettings, "modbus://[::1]:502"),
        ("opc.tcp://localhost/UA", OpcUaSettings, "opc.tcp://localhost:4840/UA"),
    ],
)
def test_scheme_chooses_the_protocol_and_its_port(tmp_path, url, kind, whole):
    settings = source(url, tmp_path)
    assert (type(settings), settings.url, settings.points) == (kind, whole, tmp_path / "a.csv")


@pytest.mark.parametrize(
    "url",
    ["localhost:502", "modbus://", "modbus://a:99999", "modbus://a/3", "opc.tcp://me:hunter2@a", 7],
)
def test_errors_name_the_users_own_keys_and_no_secret(url):
    with pytest.raises(ValidationError) as caught:
        source(url, timeout="0s")
    assert [error["loc"][1:] for error in caught.value.errors()] == [("url",), ("timeout",)]
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("nodes", [{}, {"active": "Tag"}, {"active": "i=1", "score": "ns=0;i=1"}])
def test_write_back_needs_distinct_valid_nodes(nodes):
    with pytest.raises(ValidationError, match="node"):
        WriteBackSettings(source="ems", **nodes)


def test_protocol_libraries_are_not_imported_until_needed():
    code = "import sys, nullwatch.adapter; sys.exit(bool({'asyncua', 'pymodbus'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
