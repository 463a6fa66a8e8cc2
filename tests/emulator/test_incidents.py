"""The text form of an incident."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwatch.emulator import Incident, IncidentKind, parse_incident
from nullwatch.telemetry import InputError


def test_options_are_read_whatever_the_spacing():
    expected = Incident(IncidentKind.BIAS, 900, 120, channel="Line1-2.P", size=-5)
    assert parse_incident(" Bias @ 900 + 120 : channel = Line1-2.P, size=-5, ") == expected


@given(st.sampled_from(IncidentKind), st.integers(10, 10**9), st.integers(1, 10**9))
def test_text_form_round_trips(kind, start, frames):
    incident = Incident(kind, start, frames)
    assert parse_incident(str(incident)) == incident


@given(
    st.sampled_from(IncidentKind),
    st.sampled_from(["size", "history", "share"]),
    st.text("0159.-e%na,=² "),
)
def test_any_option_is_read_or_explained(kind, key, value):
    with suppress(InputError):
        assert parse_incident(f"{kind}@50+5:{key}={value}").kind == kind


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bias", "KIND@START"),
        ("pseudonull@5", "did you mean 'pseudo-null'"),
        ("bias@5:sise=1", "did you mean 'size'"),
        ("bias@5:size=big", "give a number"),
        ("bias@5:size=nan", "out of range"),
        ("bias@5:size=1,size=2", "twice"),
        ("bias@5+0", "lasts no time"),
        ("pseudo-null@5:shift=5", "from 0 to 1"),
        ("ramp@5", "needs a length"),
        ("freeze@0", "frame 1 or later"),
        ("replay@5:history=50", "frame 50 or later"),
        ("replay@5:history=" + "9" * 400, "whole number"),
        ("dropout@5:channel=x,share=1", "not both"),
    ],
)
def test_wrong_incident_names_the_remedy(text, message):
    with pytest.raises(InputError, match=message):
        parse_incident(text)
