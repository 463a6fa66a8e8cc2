import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from nullwatch.adapter import read_recording, write_recording
from nullwatch.telemetry import Channel, InputError, Recording


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("recordings") / "run.csv"


@given(arrays(float, (3, 3), elements=st.floats(allow_infinity=False)), st.booleans())
def test_recording_comes_back_exactly(path, values, elapsed):
    channels = tuple(map(Channel, ['a, "b"; c; d; e; f; g', "=1+1;a;b;c;d;e", "'ü"]))
    times = np.array([0, 33_000_000, 1_767_571_200_000_001_000])
    write_recording(path, Recording(channels, times, values, elapsed))
    again = read_recording(path)
    assert (again.channels, again.elapsed) == (channels, elapsed)
    np.testing.assert_array_equal(again.times, times)
    np.testing.assert_array_equal(again.values, values)
    assert ",=" not in path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "text",
    [
        "time,a,b\n2026-01-05T00:00:00.000000Z,1.250,\n",
        "time;a;b\n2026-01-05 01:00+01:00;1,250;NaN\n",
        "time\ta\tb\n\n2026-01-05 00:00:00\t1,25\tinf\n\n",
    ],
)
def test_spellings_give_the_same_frame(path, text):
    path.write_text(text)
    recording = read_recording(path)
    assert recording.times.tolist() == [1_767_571_200 * 10**9]
    np.testing.assert_array_equal(recording.values, [[1.25, np.nan]])


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("t,a\n0,1\n1,high", "line 3, column 'a': 'high' is not a number"),
        ("t,a\n01/02/2026,1", "line 2, column 't': '01/02/2026' is not a time"),
        ("t,a\n1,1\n1,2", "line 3, column 't': '1' is not later"),
        ("t,a\n1e30,1", "out of range"),
        ("t,a\n0,1\nnan,1", "not a time"),
        ("t,a,b\n0,1,2\n1,1", "line 3: only 2 of 3 cells"),
        ("t,a,a\n0,1,2", "2 columns have this name"),
        ("t;a\n0;1,5\n1;1.234", "'1.234' may have a decimal mark"),
        ("0,1.5\n1,2.5", "put a row of column names"),
        ("t,a\n", "no frames"),
        ("a,Time\n1,0", "times must come first"),
    ],
)
def test_wrong_recording_is_explained(path, text, wanted):
    path.write_text(text)
    with pytest.raises(InputError, match=wanted):
        read_recording(path)


def test_missing_file_is_explained(tmp_path):
    with pytest.raises(InputError, match="check the path"):
        read_recording(tmp_path / "absent.csv")
