from datetime import UTC, datetime, timedelta
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from nullwatch.adapter import (
    ReadOptions,
    open_recording,
    read_recording,
    write_batches,
    write_recording,
)
from nullwatch.adapter.files.recordings import scan, sheets, store
from nullwatch.telemetry import Channel, InputError, Recording

START = datetime(2026, 1, 15, 23, tzinfo=UTC)
SECONDS = int(START.timestamp())
TIMES = [SECONDS * 10**9, (SECONDS + 3600) * 10**9]
VALUES = [[1.5, 2], [1234.25, np.nan]]
T0, T1 = "2026-01-15 23:00", "2026-01-16 00:00"
BODY = f"{T0},1.5,2\n{T1},1234.25,\n"
CLEAN = "time,a,ü\n" + BODY


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("recordings") / "run.xls"


def read(path, text=None, encoding="utf-8", **options):
    if text is not None:
        path.write_text(text, encoding)
    with open_recording(path, ReadOptions.parse(options)) as file:
        return file.frames(), "\n".join(file.account.lines())


def assert_clean(recording):
    assert [channel.name for channel in recording.channels] == ["a", "ü"]
    assert recording.times.tolist() == TIMES
    np.testing.assert_array_equal(recording.values, VALUES)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@settings(max_examples=10)
@given(arrays(float, (3, 4), elements=st.floats(allow_infinity=False)), st.booleans())
def test_recording_comes_back_exactly(path, suffix, values, elapsed):
    names = ['a, "b"; c; d', "=1+1;a;b", "'ü [x]"]
    channels = (*map(Channel, names), Channel("angle", "deg"))
    times = np.array([0, 33_000_000, 1_767_571_200_000_001_001 // (10**5 if elapsed else 1)])
    write_recording(path := path.with_suffix(suffix), Recording(channels, times, values, elapsed))
    again = read_recording(path)
    assert (again.channels, again.elapsed) == (channels, elapsed)
    np.testing.assert_array_equal(again.times, times)
    np.testing.assert_array_equal(again.values, values)
    assert suffix != ".csv" or ""","'=1+1""" in path.read_text(encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "latin-1"])
def test_encodings_give_the_same_frames(path, encoding):
    assert_clean(read(path, CLEAN, encoding)[0])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("1234.25", '"1,234.25"'),
        CLEAN.replace("25,", "25,I/O Timeout"),
        CLEAN.replace("\n", ",\r\n"),
        f"Load, by hour\nExported,2026-02-01\n\n{CLEAN}\nFor information only, no warranty\n",
        CLEAN + "2026-01-16 01:00,,\n2026-01-16 02:00\n",
        CLEAN + "Total,1235.75,2\n",
        'time,"a\n[MW]",ü (kV)\n' + BODY,
        "Date,a,ü\n46037.958333333336,1.5,2\n46038,1234.25,\n",
        f"Report,Load\nFrom,{T0}\n" + CLEAN,
        "time,a,ü\n,MW,kV\n" + BODY,
        f"time,a,ü\n{T1},1234.25,\n{BODY}",
        f"a,note,ü,when\n1.5,fine,2,{T0}\n1234.25,odd,ND,{T1}\n",
        "Date,Time,a,ü\n15.01.2026,23:00,1.5,2\n15.01.2026,24:00,1234.25,\n",
        "Date,Hour Ending,a,ü\n1/15/2026,23,1.5,2\n1/15/2026,24,1234.25,\n",
        f"Tag,Time,Value\na,{T0},1.5\na,{T1},1234.25\nü,{T0},2\nü,{T1},Bad\n",
        f"t,what,x\n{T0},a,1.5\n{T0},ü,2\n{T1},a,1234.25\n{T1},ü,\n",
        f"t,tag,value,quality\n{T0},a,1.5,Good\n{T0},ü,2,\n{T1},a,1234.25,\n{T1},ü,0,Bad\n",
    ],
)
def test_layouts_give_the_same_frames(path, text):
    assert_clean(read(path, text)[0])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("1/15/2026 11:00:00 PM", "1/16/2026 12:00:00 AM"),
        ("15/01/2026 23:00", "16/01/2026"),
        ("15-Jan-26 23:00:00", "16-JAN-26 00:00:00"),
        ("2026-01-16T00:00+01:00", "2026-01-15 19:00 EST"),
        ("20260115T230000Z", "202601160000"),
        *((f"{SECONDS}{zeros}", f"{SECONDS + 3600}{zeros}") for zeros in ("", "000", "0" * 9)),
    ],
)
def test_time_spellings_give_the_same_frames(path, first, second):
    assert_clean(read(path, CLEAN.replace(T0, first).replace(T1, second))[0])


def test_header_rows_join_until_names_differ(path):
    text = "Time,North,,South,\nT,VM,VA,VM,VA\nsec,KV,DEG,KV,DEG\n12/31/1899,x,x,y,y\n0.0,1,2,3,4\n"
    recording, _ = read(path, text + "0.5,1,2,3,4\n")
    assert recording.channels[1:3] == (Channel("North VA", "deg"), Channel("South VM", "KV"))
    assert recording.elapsed


def test_negative_numbers_keep_their_sign(path):
    recording, _ = read(path, "t,a,b,c\n0,(1.5),1.5-,−1.5\n")
    assert recording.values.tolist() == [[-1.5] * 3]


def test_counter_that_looks_like_a_date_stays_a_channel(path):
    recording, _ = read(path, "t,energy\n0,20260105\n1,20260106\n")
    assert recording.values.tolist() == [[20260105], [20260106]]


def test_account_says_what_was_left_out(path):
    _, account = read(path, f"time,a,note\n{T0},1,x\n{T1},MISSING,y\n{T0},1,x\nThe end\n")
    for part in ("2 frames of 1 channel", "every 1 h", "UTC is taken", "no numbers: 'note'"):
        assert part in account
    for part in ("'MISSING'", "1 repeated row", "first on line 5", "Sorted"):
        assert part in account


@pytest.mark.parametrize(
    ("text", "option", "word", "last_time", "last_value"),
    [
        ("t,a\n01/02/1970,1", "date_order", "mdy", 86400, 1),
        ("t\ta\n1\t1,234", "decimal", "point", 1, 1234),
        ("t;a\n1;1.234", "decimal", "point", 1, 1.234),
        ("t,tag,raw,scaled\n1,a,1,2\n1,b,3,4", "value_column", "Scaled", 1, 4),
        ("t,bay,kind,x\n1,a,p,1\n1,b,q,3", "tag_column", "bay", 1, 3),
        ("t,a\n2025-11-02 01:00,1\n2025-11-02 01:00,2", "timezone", "US/Eastern", 1762063200, 2),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(
    path, text, option, word, last_time, last_value
):
    with pytest.raises(InputError, match="--" + option.replace("_", "-")):
        read(path, text)
    recording, _ = read(path, **{option: word})
    assert (recording.times[-1], recording.values[-1, -1]) == (last_time * 10**9, last_value)


@pytest.mark.parametrize("step", [1, -1])
def test_repeated_hour_is_read_in_either_direction(path, step):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"26.10.2025 {clock},{n}\n" for n, clock in enumerate(clocks)]
    recording, _ = read(path, "t,a\n" + "".join(rows[::step]), timezone="Europe/Berlin")
    assert set(np.diff(recording.times)) == {1800 * 10**9}
    assert recording.values.ravel().tolist() == list(range(6))


def test_tags_that_change_apart_hold_their_latest_value(path):
    text = "t,tag,value\n0,a,1\n0.3,b,5\n1.1,a,2\n1.4,b,Bad\n2.2,a,3\n"
    recording, account = read(path, text)
    np.testing.assert_array_equal(recording.values, [[1, np.nan], [1, 5], [2, np.nan], [3, np.nan]])
    assert "Aligned the tags to every 1 s" in account
    assert read(path, align="2s")[0].times.tolist() == [0, 2 * 10**9, 4 * 10**9]


def test_workbook_with_several_tables_needs_a_sheet(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "none"])
    sheet = book.create_sheet("Data")
    start = START.replace(tzinfo=None)
    for row in (
        ["Title"],
        ["time", "a", "ü"],
        [start, 1.5, 2],
        [start + timedelta(hours=1), 1234.25],
    ):
        sheet.append(row)
    book.save(path)
    with pytest.raises(InputError, match=r"--sheet.*'Data'"):
        read(path)
    assert_clean(read(path, sheet="data")[0])
    sheet["XFD1000000"] = 1
    book.save(path)
    with pytest.raises(InputError, match="spans more than the limit"):
        read(path, sheet="data")


def test_long_parquet_is_read(path):
    times = pa.array(np.repeat(TIMES, 2), pa.timestamp("ns", "Europe/Berlin"))
    values = pa.array(np.ravel(VALUES), pa.float32())
    pq.write_table(pa.table({"tag": ["a", "ü"] * 2, "value": values, "at": times}), path)
    assert_clean(read_recording(path))


def test_batches_come_in_time_order(path, monkeypatch):
    monkeypatch.setattr(store, "BATCH_CELLS", 14)
    monkeypatch.setattr(scan, "BLOCK_ROWS", 9)
    order = np.random.default_rng(0).permutation(50)
    path.write_text("t,a,b\n" + "".join(f"{n},{n},{-n}\n" for n in order))
    copy = path.with_suffix(".parquet")
    with open_recording(path) as file:
        assert max(len(batch.times) for batch in file.batches()) == 7
        assert write_batches(copy, file.channels, file.batches()) == 50
    assert read_recording(copy).values.tolist() == [[n, -n] for n in range(50)]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("t,a\n0,1\n1e30,1", "out of range"),
        ("t,a\n0,1\nnoon,1\n2,1", "line 3: 'noon' is not a time"),
        ("t,a\n2026-02-30,1", "line 2, column 't': '2026-02-30' is no date"),
        ("t,a,b\n0,1,2\n1,1\n2,1,2", "line 3: only 2 of 3 cells"),
        ("t,a\n0,1\n1,1,5\n2,1", "line 3: 3 cells under 2 names"),
        ("t,a\n1,1\n1,2", "line 3: an earlier row has this time"),
        ("t,a,a\n0,1,2", "2 columns have this name"),
        ("t;a\n0;1,5\n1;1.234", "line 3, column 'a': '1.234' may have a decimal mark"),
        ("0,1.5\n1,2.5", "put a row of column names"),
        ('t,a\n0,"1\n1,2', "line 2: cannot split"),
        ("t,a\n46037.5,1", "may count seconds or Excel's days"),
        ("t,a\n", "no frames"),
        ("", "no frames"),
        ("PAR1", "cannot read this Parquet"),
        ("PK\x03\x04", "not a sound xlsx"),
        pytest.param("t" + ",a" * 20_000, "limit of 20,000 columns", id="wide"),
        pytest.param("t,a\n0," + "1" * 10**6, "line 2: longer than the limit", id="endless"),
    ],
)
def test_wrong_recording_is_explained(path, text, wanted):
    with pytest.raises(InputError, match=wanted):
        read(path, text)


def test_workbook_is_measured_before_it_is_unpacked(path, monkeypatch):
    monkeypatch.setattr(sheets, "LARGEST_WORKBOOK_MB", 1)
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2_000_000))
    with pytest.raises(InputError, match="limit of 1 MB"):
        read(path)


@settings(max_examples=80)
@given(st.lists(st.sampled_from([*',,,;\n\n"', "t", "tag", "value", "MW", "1", "1.5", T0, "\0"])))
def test_any_text_is_read_or_explained(path, pieces):
    try:
        recording, _ = read(path, "".join(pieces))
    except InputError as error:
        assert str(path) in error.problems[0]  # noqa: PT017
    else:
        assert recording.values.shape == (len(recording.times), len(recording.channels))


def test_wrong_options_are_explained_together():
    with pytest.raises(InputError) as raised:
        ReadOptions.parse(dict.fromkeys(["decimal", "encoding", "timezone", "align"], "../x"))
    assert len(raised.value.problems) == 4


def test_missing_file_is_explained(tmp_path):
    with pytest.raises(InputError, match="check the path"):
        read_recording(tmp_path / "absent.csv")
