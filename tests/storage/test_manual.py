import re
from pathlib import Path

import psycopg
import pytest

from nullwatch.storage import Historian
from nullwatch.telemetry import Alarm, AlarmKind, Verdict
from tests.storage.samples import at, judged, model, settings_for, sql

PAGE = (Path(__file__).parents[2] / "docs" / "historian.md").read_text(encoding="utf-8")
QUERIES, ROLE = re.findall(r"```sql\n(.*?)```", PAGE, re.DOTALL)


def test_ten_queries_answer_their_questions(historian, settings):
    historian.write(
        [
            judged(0, {"P_1_2": 1, "P_1": 5}),
            judged(1, {"P_1_2": 3, "P_1": 6}, [0, 2], Verdict.SUSPICIOUS),
            judged(3600, {"P_1_2": 9, "P_1": 9}),
            Alarm(AlarmKind.SUSPICIOUS, at(1), "why", at(2), suspects=("P_1_2", "Q")),
            Alarm(AlarmKind.DATA_QUALITY, at(3), "dead"),
            model(0),
        ]
    )
    historian.acknowledge(1, "day shift", "meter test")
    in_utc = settings.model_copy(update={"url": f"{settings.url}%20-ctimezone%3DUTC"})
    answers = [sql(settings if settings.path else in_utc, q) for q in QUERIES.split(";")[:-1]]
    assert [[row[-2:] for row in rows] for rows in answers[2:]] == [
        [("data_quality", 1), ("suspicious", 1)],
        [(1, "good"), (3, "good")],
        [("P_1_2", 3)],
        [(5, 5), (2, 3)],
        [("P_1", 1)],
        [(2, 0.5), (1, 0.5)],
        [(600, 13)],
        [("acknowledged", "alarm 1: meter test")],
    ]
    assert [[row[0] for row in rows] for rows in answers[:2]] == [[2, 1], [2]]


def test_analyst_reads_the_views_and_nothing_else(postgresql, tmp_path):
    sql_as_admin = psycopg.connect(f"{postgresql}/postgres", autocommit=True)
    with sql_as_admin:
        sql_as_admin.execute("CREATE DATABASE historian")
    owner = settings_for(tmp_path, url=f"{postgresql}/historian")
    analyst = settings_for(tmp_path, url=owner.url.replace("tester", "analyst"))
    with Historian(owner, "north") as historian:
        sql(owner, ROLE)
        historian.write([judged(0, {"P_1_2": 7})])  # in a partition newer than the grant
    answers = [sql(analyst, query) for query in QUERIES.split(";")[:-1]]
    assert answers[3] == [(at(0), 7, "good")]
    for statement in ("DELETE FROM nw_alarm", "SELECT * FROM nw_payload", "DROP VIEW alarms"):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            sql(analyst, statement)
