from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwatch.telemetry.errors import suggest
from nullwatch.telemetry.settings import parse_duration

UNITS = {"ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours", "d": "days"}


@given(st.integers(0, 100_000), st.sampled_from(sorted(UNITS)), st.sampled_from(["", " "]))
def test_duration_is_a_number_and_a_unit(number, unit, space):
    assert parse_duration(f"{number}{space}{unit}") == timedelta(**{UNITS[unit]: number})


@pytest.mark.parametrize("text", [4, "4", "4m", "-1s", "", "999999999y"])
def test_duration_that_would_need_a_guess_is_refused(text):
    with pytest.raises(ValueError, match=r"not a duration|too long"):
        parse_duration(text)


def test_unknown_word_gets_the_nearest_known_one_or_the_list():
    assert suggest("perod", ["period", "site"]) == "did you mean 'period'?"
    assert suggest("xyz", ["site", "period"]) == "use one of: period, site"
