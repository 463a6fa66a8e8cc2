from datetime import timedelta
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwatch.sidecar.site_file import load_site
from nullwatch.sidecar.sources import open_sources
from nullwatch.telemetry import InputError

EXAMPLE = Path(__file__).parents[2] / "config" / "site.toml"
TEXT = EXAMPLE.read_text()


def problems_of(folder, text):
    (folder / "site.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as refusal:
        load_site(folder / "site.toml")
    return refusal.value.problems


def test_example_site_and_its_point_lists_load():
    site = load_site(EXAMPLE)
    sources, problems = open_sources(site.sources)
    assert (site.name, site.period, problems) == ("north", timedelta(seconds=1), [])
    assert [len(source.channels) for source in sources] == [4, 4]


def test_historian_lies_beside_the_site_file_by_default(tmp_path):
    (tmp_path / "stated.toml").write_text(TEXT)
    (tmp_path / "left.toml").write_text(TEXT.replace('[historian]\nurl = "sqlite', "#"))
    stated, left_out = (load_site(tmp_path / name) for name in ("stated.toml", "left.toml"))
    assert left_out.historian == stated.historian


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_site_file_saved_on_another_system_reads_the_same(tmp_path, encoding, newline):
    text = TEXT.replace("north", "Süd")
    (tmp_path / "clean.toml").write_text(text, encoding="utf-8")
    (tmp_path / "saved.toml").write_text(text, encoding=encoding, newline=newline)
    assert load_site(tmp_path / "saved.toml") == load_site(tmp_path / "clean.toml")


def test_legacy_code_page_is_refused_with_its_line(tmp_path):
    (tmp_path / "site.toml").write_text(TEXT.replace("north", "Süd"), encoding="cp1252")
    with pytest.raises(InputError, match="line 5 is not UTF-8"):
        load_site(tmp_path / "site.toml")


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("period =", "peroid =", "peroid: unknown key; did you mean 'period'?"),
        ("period =", "PERIOD =", "did you mean 'period'?"),
        ("warmup =", "warm_up =", "detection.warm_up: unknown key; did you mean 'warmup'?"),
        ('points = "ems', 'point = "ems', "source[2].point: unknown key; did you mean 'points'?"),
        ("active =", "activ =", "alarms.write[1].activ: unknown key; did you mean 'active'?"),
        ('site = "north"', "", 'site: missing; add site = "north"'),
        ('"1s"', "1", "period: 1 is not a duration"),
        ('"1s"', '"0s"', 'period: give a period from "10ms"'),
        ('"1s"', "1s", "(at line 6, column 11); put text and durations in straight quotes"),
        ('"rtu.csv"', '"C:\\points\\rtu.csv"', "single quotes"),
        ("site = ", "site =\N{NO-BREAK SPACE}", "no-break spaces"),
        ('name = "rtu"', 'name = "ems"', "2 sources are named 'ems'"),
        ('source = "ems"', 'source = "emss"', "no source is named 'emss'; did you mean 'ems'?"),
        ('source = "ems"', 'source = "rtu"', "alarms.write[1].source: nullwatch never writes"),
        ("[[alarms.write]]", "[alarms.write]", "write it as [[alarms.write]]"),
        ("modbus://", "http://", "modbus://"),
        ("127.0.0.1:5020", "${NO_SUCH_HOST}", "source[1].url: set NO_SUCH_HOST in the environment"),
    ],
)
def test_mistake_is_named_with_its_place_and_remedy(tmp_path, right, wrong, message):
    assert message in "\n".join(problems_of(tmp_path, TEXT.replace(right, wrong)))


def test_all_mistakes_are_reported_at_once(tmp_path):
    text = TEXT.replace('"1s"', '"soon"').replace("refresh =", "refres =")
    assert len(problems_of(tmp_path, text.replace('source = "ems"', 'source = "x"'))) == 3


def test_variables_come_from_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("REGION", "south")
    (tmp_path / "site.toml").write_text(TEXT.replace('"north"', '"${REGION}-2"'))
    assert load_site(tmp_path / "site.toml").name == "south-2"


@pytest.mark.parametrize("typed", ["1s", "modbus://127.0.0.1:5020", "sqlite:///historian.db"])
@pytest.mark.parametrize("secret", ["hunter2", "hunter2://x", "a'b\"\\hunter2"])
def test_value_of_a_variable_never_reaches_a_message(tmp_path, monkeypatch, typed, secret):
    monkeypatch.setenv("SECRET", secret)
    assert "hunter2" not in str(problems_of(tmp_path, TEXT.replace(typed, "${SECRET}")))


def test_channel_named_by_two_sources_is_refused(tmp_path):
    (tmp_path / "site.toml").write_text(TEXT)
    (tmp_path / "rtu.csv").write_text("name,reference\nflow,40001\n")
    (tmp_path / "ems.csv").write_text("name,node\nflow,ns=2;i=1\n")
    _, [problem] = open_sources(load_site(tmp_path / "site.toml").sources)
    assert "source 'rtu' already has a channel named 'flow'" in problem


KEYS = ["site", "period", "source", "historian", "detection", "alarms", "alarms.write"]
VALUES = ["1", "true", '""', "[]", "[1]", "[[]]", "{}", "[{}]", "[{name = [], url = 1}]", "nan"]


@given(st.dictionaries(st.sampled_from(KEYS), st.sampled_from(VALUES)))
def test_values_of_the_wrong_shape_get_a_message(tmp_path_factory, pairs):
    text = "\n".join(f"{key} = {value}" for key, value in pairs.items())
    assert problems_of(tmp_path_factory.getbasetemp(), text)
