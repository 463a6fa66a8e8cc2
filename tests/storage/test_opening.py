from pathlib import Path

import pytest
from alembic.script import ScriptDirectory
from pydantic import ValidationError

from nullwatch.storage import (
    Historian,
    HistorianSettings,
    HistorianUnavailableError,
    Writer,
    migrations,
)
from nullwatch.telemetry import InputError
from tests.storage.samples import channels, judged, model, sql, stored, whole_window


def open_and_close(settings, create=True):
    with Historian(settings, "north", create=create):
        pass


def foreign(settings):
    sql(settings, "CREATE TABLE invoices (id)")


def newer(settings):
    open_and_close(settings)
    sql(settings, "UPDATE nw_version SET version_num = '9999'")


def read_only(settings):
    open_and_close(settings)
    settings.path.chmod(0o444)


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        (lambda settings: settings.path.write_text("time,a\n" * 99), "not a SQLite database"),
        (lambda settings: settings.path.write_text("x"), "not a SQLite database"),
        (foreign, "another program's tables"),
        (newer, "newer nullwatch"),
        (read_only, "read-only"),
    ],
)
def test_wrong_file_is_refused_and_left_untouched(file_settings, tmp_path, prepare, message):
    prepare(file_settings)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message) as refusal:
        open_and_close(file_settings)
    assert str(file_settings.path) in str(refusal.value)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "create", "message"),
    [
        ("missing/historian.db", True, "folder that does not exist"),
        (".", True, "not a file"),
        ("historian.db", False, "does not exist yet"),
    ],
)
def test_wrong_path_is_refused_and_nothing_is_made(tmp_path, name, create, message):
    with pytest.raises(InputError, match=message):
        open_and_close(HistorianSettings(url=f"sqlite:///{tmp_path / name}"), create)
    assert list(tmp_path.iterdir()) == []


def test_truncated_file_is_explained(file_settings):
    open_and_close(file_settings)
    file_settings.path.write_bytes(file_settings.path.read_bytes()[:5000])
    with pytest.raises(InputError, match="is damaged"):
        open_and_close(file_settings)


def test_reader_migrates_nothing(file_settings):
    file_settings.path.touch()
    with pytest.raises(InputError, match="is empty"):
        open_and_close(file_settings, create=False)
    assert file_settings.path.read_bytes() == b""


def test_reopened_historian_holds_its_model(historian, settings):
    fitted = model(0)
    historian.write([fitted])
    for create in (True, False):
        with Historian(settings, "north", create=create) as again:
            assert again.latest_model() == fitted


def test_relative_path_starts_at_the_site_folder(tmp_path):
    name = "Süd 100% #1.db"
    settings = HistorianSettings.model_validate(
        {"url": f"sqlite:///{name}"}, context={"folder": tmp_path}
    )
    open_and_close(settings)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert sql(settings, "PRAGMA journal_mode") == [("wal",)]


@pytest.mark.parametrize(
    "url",
    [
        "mysql://user:hunter2@host/db",
        "postgresql://user:x@hunter2@host/db",
        "postgresql://user:hunter2/db",
        "sqlite:///:memory:",
        "sqlite:///~no-such-user/historian.db",
        "historian.db",
    ],
)
def test_wrong_url_is_refused_without_being_quoted(url):
    with pytest.raises(ValidationError) as refusal:
        HistorianSettings(url=url)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("query", ["", "?password=hunter2"])
def test_server_error_hides_the_password(postgresql, query):
    settings = HistorianSettings(url=postgresql.replace("@", ":hunter2@") + f"/absent{query}")
    with pytest.raises(HistorianUnavailableError, match="does not exist") as failure:
        open_and_close(settings)
    assert "hunter2" not in f"{failure.value} {settings!r}"


def test_listed_revisions_are_those_that_ship():
    scripts = ScriptDirectory(Path(migrations.__file__).parent).walk_revisions()
    assert tuple(script.revision for script in scripts)[::-1] == migrations.REVISIONS


def test_database_of_the_first_revision_opens_with_all_its_rows(settings):
    folder = Path(__file__).with_name("first_schema")
    script = (folder / ("sqlite.sql" if settings.path else "postgresql.sql")).read_text()
    for statement in script.split(";\n")[:-1]:
        sql(settings, statement)
    with Historian(settings, "north") as historian:
        historian.write([judged(1, {"a": 1.25})])
        assert whole_window(historian, channels("a"), 9).values.tolist() == [[1.5], [1.25]]
        assert historian.latest_model().payload == b"\0\xff"
        assert [alarm.suspects for alarm in historian.open_alarms()] == [("a",)]
        assert [event.kind for event in historian.events()] == ["start"]
    assert stored(settings) == [1.5, 1.25]
    assert sql(settings, "SELECT version_num FROM nw_version") == [(migrations.REVISIONS[-1],)]


def test_newer_database_gets_no_record_from_the_spool(settings):
    newer(settings)
    with pytest.raises(InputError, match="newer nullwatch"):
        open_and_close(settings)
    with Writer(Historian(settings, "north")) as writer:  # as if it had been down at the start
        writer.put(judged(0, {"a": 1}))
    assert "newer nullwatch" in writer.fault
    assert (writer.backlog, stored(settings)) == (1, [])
