from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from nullwatch.sidecar.board import MOST_ENDED, Board
from nullwatch.sidecar.inbox import Inbox
from nullwatch.sidecar.users import Users, UserSettings
from nullwatch.storage import Historian, HistorianSettings
from nullwatch.telemetry import Alarm, AlarmKind, InputError

START = datetime(2025, 1, 1, tzinfo=UTC)


def ended(kind=AlarmKind.SUSPICIOUS, second=0):
    time = START + timedelta(seconds=second)
    return Alarm(kind, time, "over", ended_at=time)


@pytest.fixture
def historian(tmp_path):
    with Historian(HistorianSettings(url=f"sqlite:///{tmp_path}/h.db"), "north") as historian:
        yield historian


def test_flood_is_bounded_and_pushes_no_other_kind_off_the_list():
    board, attack = Board(lambda _: None), ended()
    board.record(attack)
    for second in range(3 * MOST_ENDED):
        board.record(ended(AlarmKind.DATA_QUALITY, second))
    assert len(board.episodes) == MOST_ENDED + 1
    assert board.episodes[0].alarm == attack


def test_acknowledgement_waits_with_its_alarm_and_can_be_written_twice(historian):
    waiting, alarm = [], ended()
    board = Board(waiting.append)
    board.record(alarm)
    assert board.acknowledge(alarm.key, "day", "meter test")
    assert not board.acknowledge(alarm.key, "night")
    assert board.episodes == []
    historian.write(waiting)
    historian.write(waiting)
    assert [(row.acknowledged_by, row.note) for row in historian.alarms()] == [
        ("day", "meter test")
    ]
    assert [event.detail for event in historian.events()] == ["alarm 1: meter test"]


async def test_list_survives_a_restart_and_hears_of_the_ack_command(historian):
    seen, unseen, still_open = ended(), ended(second=1), replace(ended(second=2), ended_at=None)
    historian.write([seen, unseen, still_open])
    historian.acknowledge(1, "day")
    board = Board(lambda _: None)
    board.restore(historian)
    assert [each.alarm for each in board.episodes] == [unseen, still_open]
    historian.acknowledge(2, "night")
    historian.acknowledge(3, "night", "known")
    await Inbox(historian, {}, board).deliver()
    assert [(each.alarm, each.note) for each in board.episodes] == [(still_open, "known")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_password_file_reads_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "secret").write_bytes("grün 1 \r\n \r\n".encode(encoding))
    users = Users([UserSettings(name="day", password_file=tmp_path / "secret")])
    assert users.admits("day", "grün 1")
    assert not users.admits("day", "")
    assert not users.admits("nobody", "")


def test_empty_password_file_is_refused(tmp_path):
    (tmp_path / "secret").write_text("\n")
    with pytest.raises(InputError, match="not one line"):
        Users([UserSettings(name="day", password_file=tmp_path / "secret")])
