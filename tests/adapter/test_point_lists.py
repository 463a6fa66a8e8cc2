from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwatch.adapter.modbus.points import COLUMNS, Point, read_points
from nullwatch.adapter.opcua import points as opcua
from nullwatch.telemetry import Channel, InputError

CLEAN = "name,reference,type,scale,unit\nSüd,30011,int16,0.5,°C\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("points") / "points.csv"


def problems(path, text, read=read_points):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as caught:
        read(path)
    return caught.value.problems


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace(",", "\t").replace("\n", "\r").encode(),
        CLEAN.replace("0.5", '"0,5"').replace("\n", ",,\r\n,,\r\n").encode(),
        ("sep=,\nPoints\n\n" + CLEAN.replace("name,", "NAME , ").replace("int", "Int")).encode(),
    ],
)
def test_list_reads_the_same_however_it_was_saved(path, content):
    path.write_bytes(content)
    listed, points = read_points(path)
    assert listed.channels == (Channel("Süd", "°C"),)
    assert listed.scaled(np.array([4.0])) == 2
    assert points == [Point(10, "input", "int16")]


def test_every_problem_is_reported_at_once_with_its_place(path):
    rows = {
        "a,1,40001": "'address': has both",
        "b": "'address': has neither",
        "a,2": "'name': 'a' is also on line 3",
        "c,65536": "'address': '65536' does not fit",
        "d,65535": "'address': a float32 here runs past",
        "e,,40000": "'reference': '40000' is not a reference",
        "f,0,,real": "'type': 'real' is not known",
        "g,0,,int16,70000": "'invalid': '70000' does not fit",
        "h,,40001,,,input": "'table': the reference lies in the holding",
        "i,0,,,,,256": "'device': '256' does not fit",
        'j,0,,,,,,"1,000"': "'scale': '1,000' may have a decimal mark",
        "k,0,,,,,,0": "'scale': 0 would erase",
    }
    header = "name,address,reference,type,invalid,table,device,scale,ofset\n\n"
    first, *rest = problems(path, header + "\n".join(rows))
    assert first == f"{path}, line 1, column 'ofset': unknown column; did you mean 'offset'?"
    for line, (found, wanted) in enumerate(zip(rest, rows.values(), strict=True), start=3):
        assert found.startswith(f"{path}, line {line}, column {wanted}")


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("", "no header"),
        ("name,address\n", "lists no points"),
        ("name,unit\na,V", "no column 'address' or 'reference'"),
        ("name,address\na,0,5", "3 cells under 2"),
        ('name,address\n"a,0\nb,2', "line 2: cannot split"),
        ("name,address\na\x1b[2J,0", r"'a\x1b[2J' holds a control character"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_unusable_file_gets_one_message(path, text, wanted):
    (problem,) = problems(path, text)
    assert wanted in problem


@pytest.mark.parametrize("marker", ["-32768", "32768", "0x8000"])
def test_invalid_marker_may_be_a_number_or_its_bits(path, marker):
    path.write_text(f"name,address,type,invalid\na,0,int16,{marker}")
    assert read_points(path)[1][0].invalid == 0x8000


@given(st.lists(st.text('019x.,-e"\n;é', max_size=6), max_size=7))
def test_any_row_gives_points_or_a_message(path, cells):
    path.write_text(f"name,{','.join(COLUMNS)}\na,{','.join(cells)}", encoding="utf-8")
    with suppress(InputError):
        assert all(0 <= point.address < point.end <= 65536 for point in read_points(path)[1])


def test_node_ids_are_read_in_each_form(path):
    path.write_text("name,node\na,ns=2;s=A;b=c\nb,i=7\nc,nsu=urn:x;b=AQ==")
    nodes = [(node.namespace, node.identifier) for node, _ in opcua.read_points(path)[1]]
    assert nodes == [(2, "A;b=c"), (0, 7), ("urn:x", b"\1")]


@pytest.mark.parametrize("node", ["", "Tag", "ns=2;i=x", "ns=70000;i=1", "i=4294967296", "g=1"])
def test_wrong_node_id_is_refused(path, node):
    (problem,) = problems(path, f"name,node\na,{node}", opcua.read_points)
    assert "line 2, column 'node'" in problem


@pytest.mark.parametrize("name", ["Подстанция".encode("cp1251"), "Süd".encode() + b"\xb0"])
def test_unknown_code_page_is_not_guessed(path, name):
    path.write_bytes(b"name,address\n" + name + b",0")
    with pytest.raises(InputError, match="line 2: cannot tell the encoding"):
        read_points(path)


def test_pasted_name_and_float_address_are_tidied(path):
    path.write_text("name,address\nBus\xa01,12.0", encoding="utf-8")
    listed, points = read_points(path)
    assert (listed.channels, points) == ((Channel("Bus 1"),), [Point(12)])


def test_columns_that_resemble_no_known_one_are_ignored(path):
    path.write_text("Remarks,name,address,Remarks,Description\nnew,a,7,checked,bay 2\n")
    points, _ = read_points(path)
    assert points.channels == (Channel("a"),)
    assert "unknown column" in problems(path, "name,address,Scale factor\na,7,2\n")[0]
