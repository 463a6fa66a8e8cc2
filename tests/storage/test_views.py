import shutil
import sqlite3
import struct
import subprocess
import sys
from contextlib import closing
from itertools import count
from math import inf, ldexp, nan

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from nullwatch.storage import Historian
from nullwatch.telemetry import Alarm, AlarmKind, Event
from tests.storage.samples import at, judged, model, sql, whole_window

EDGES = [0.0, -0.0, 5e-324, -5e-324, sys.float_info.min, sys.float_info.max, inf, -inf, -229.01]


def numbered(values):
    return {f"{slot:05}": value for slot, value in enumerate(values)}


def bits(values):
    return [struct.pack(">d", value).hex() for value in values]


@pytest.mark.skipif(not shutil.which("sqlite3"), reason="the sqlite3 shell is not installed")
def test_stock_shell_reads_any_value_bit_for_bit(file_settings):
    seconds = count()
    with Historian(file_settings, "north") as historian:

        @given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=40))
        @example(EDGES)
        def check(values):
            second = next(seconds)
            historian.write([judged(second, numbered(values))])
            # The shell prints only 15 digits, so ask it for the bits of what the view gave.
            query = (
                "SELECT hex(ieee754_to_blob(value)) FROM measurements "
                f"WHERE time = '{at(second):%Y-%m-%dT%H:%M:%S.%fZ}' ORDER BY channel"
            )
            shown = subprocess.check_output(["sqlite3", file_settings.path, query], text=True)
            assert shown.lower().split() == bits(values)

        check()


def test_values_of_every_exponent_come_back_exactly(historian, settings):
    fractions = np.random.default_rng(0).uniform(1, 2, 2098)
    values = [ldexp(fraction, power) for power, fraction in enumerate(fractions, -1074)]
    values += [-value for value in values] + EDGES
    frame = judged(0, numbered(values))
    historian.write([frame])
    rows = sql(settings, "SELECT value FROM measurements ORDER BY channel")
    assert bits(value for (value,) in rows) == bits(values)
    assert bits(whole_window(historian, frame.channels, 1).values[0]) == bits(values)


def test_only_a_bad_value_is_null(historian, settings):
    values = {"a": 1, "b": 2, "c": 3, "d": 4, "e": nan, "f": 6}
    historian.write([judged(0, values, [0, 1, 2, 3, 0, 0])])
    assert sql(settings, "SELECT value, quality FROM measurements ORDER BY channel") == [
        (1, "good"),
        (2, "uncertain"),
        (3, "stale"),
        (None, "bad"),
        (None, "bad"),
        (6, "good"),
    ]


def test_views_give_the_public_columns(historian, settings):
    fitted = model(1)
    alarm = Alarm(AlarmKind.SUSPICIOUS, at(1), "why", at(1), 2.5, ("a", "b"), fitted.key)
    historian.write([judged(1, {"a": 7}, model_key=fitted.key), alarm, Event(at(1), "start", "x")])
    historian.write([fitted])  # ids resolve whichever came first
    zero, one = (f"{at(s):%Y-%m-%dT%H:%M:%S.%fZ}" if settings.path else at(s) for s in (0, 1))
    expected = {
        "site, time, channel, value, unit, quality FROM measurements": (
            ("north", one, "a", 7, "MW", "good")
        ),
        "site, time, score, verdict, model_id FROM verdicts": ("north", one, 0.5, "ok", 1),
        "id, site, fitted_at, window_start, window_end, frames, rank, reason FROM models": (
            (1, "north", one, zero, one, 600, 13, "refresh")
        ),
        "site, time, kind, actor, detail FROM events": ("north", one, "start", "nullwatch", "x"),
        "id, site, kind, started_at, ended_at, peak_score, suspects, explanation, model_id, "
        "acknowledged_at, acknowledged_by, note FROM alarms": (
            (1, "north", "suspicious", one, one, 2.5, "a|b", "why", 1, None, None, None)
        ),
    }
    for query, row in expected.items():
        assert sql(settings, f"SELECT {query}") == [row]


def test_bounds_written_as_in_the_manual_select_exactly(file_settings):
    with Historian(file_settings, "north") as historian:
        historian.write(judged(second, {"a": second}) for second in (-0.5, 0, 0.5, 1))
    query = """
        SELECT value FROM measurements WHERE time >= '2026-01-05T10:00:00'
        AND time < strftime('%Y-%m-%dT%H:%M:%S', '2026-01-05T10:00:00Z', '+1 second') ORDER BY time
    """
    assert sql(file_settings, query) == [(0,), (0.5,)]


@pytest.mark.parametrize("site", ["", "site = 'north' AND"])
def test_one_channel_costs_no_more_with_more_history_and_channels(file_settings, site):
    def steps(since):
        taken = []
        with closing(sqlite3.connect(file_settings.path)) as connection:
            connection.execute("SELECT 1 FROM models")  # loads the schema
            connection.set_progress_handler(lambda: taken.append(1), 1)
            rows = connection.execute(
                f"SELECT value FROM measurements WHERE {site} channel = '00001' AND time >= ?",
                [f"{at(since):%Y-%m-%dT%H:%M:%S}"],
            ).fetchall()
        assert rows == [(1,)] * 10
        return len(taken)

    with Historian(file_settings, "north") as historian:
        historian.write(judged(second, numbered(range(2))) for second in range(20))
        small = steps(since=10)
        historian.write(judged(second, numbered(range(100))) for second in range(20, 400))
        assert steps(since=390) < 1.1 * small
