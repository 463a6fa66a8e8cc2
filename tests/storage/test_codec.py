import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nullwatch.storage import Acknowledgement
from nullwatch.storage.codec import Decoder, encode, encode_layout
from nullwatch.telemetry import Alarm, AlarmKind, Event
from tests.storage.samples import START, at, judged, model

TEXT = st.text(st.characters(exclude_categories=["Cs"]) | st.sampled_from("\n\0\udcff"))


@given(TEXT, st.floats(allow_nan=False))
def test_findings_come_back_the_same(text, score):
    alarm = Alarm(AlarmKind.INCONSISTENT, START, text, at(0.5), score, (text,), model(0).key)
    records = [alarm, Acknowledgement(alarm.key, START, text), Event(START, text), model(3)]
    assert list(Decoder().records(b"".join(map(encode, records)))) == records


@given(st.dictionaries(TEXT, st.floats(), min_size=1))
def test_frames_come_back_bit_for_bit(values):
    sent = judged(0.25, values, [2] * len(values), model_key=model(0).key)
    [got] = Decoder().records(encode_layout(sent.channels) + encode(sent))
    for part in ("channels", "judgement", "model_key"):
        assert getattr(got, part) == getattr(sent, part)
    assert (got.frame.time, got.frame.values.tobytes()) == (at(0.25), sent.frame.values.tobytes())
    np.testing.assert_array_equal(got.frame.quality, sent.frame.quality)


@given(st.integers(0, 4), st.integers(0, 100), st.binary(max_size=40))
def test_damage_costs_only_the_record_that_it_touches(victim, length, junk):
    events = [Event(at(second), "note") for second in range(5)]
    entries = list(map(encode, events))
    entries[victim] = entries[victim][:length] + junk
    decoder = Decoder()
    assert list(decoder.records(b"".join(entries))) == events[:victim] + events[victim + 1 :]
    assert decoder.damaged == len(entries[victim])
