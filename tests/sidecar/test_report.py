import json
from html.parser import HTMLParser
from math import nan

import numpy as np
import pytest

from nullwatch.adapter import write_recording
from nullwatch.sidecar.report import evidence, page
from nullwatch.telemetry import Channel, Recording
from tests.sidecar.flows import NAMES, honest_flows

HOSTILE = Channel("</script><script>alert(1)</script>", "<b>MW")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.figures, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.cdata_elem is None:
            self.text += data
        elif self.tags[-1][1].get("type") == "application/json":
            self.figures.append(json.loads(data))


@pytest.fixture
def report(nullwatch, tmp_path):
    def make(flows, *options):
        channels = (HOSTILE, *map(Channel, NAMES[1:]))
        times = np.arange(len(flows)) * 10**9
        write_recording(tmp_path / "in.parquet", Recording(channels, times, flows))
        options = ("--train", 200, "--report", tmp_path / "out.html", *options)
        result = nullwatch("detect", tmp_path / "in.parquet", *options)
        assert result.status == 0, result.err
        return Page(tmp_path / "out.html")

    return make


def biased(*spans):
    flows = honest_flows(400)
    for start, stop, bias in spans:
        flows[start:stop, 0] += bias
    return flows


def gap(figure):
    lines = {line["name"]: np.array(line["y"]) for line in figure["data"]}
    return lines["measured"] - lines["expected"]


def test_suspect_parts_from_its_expected_value_by_the_bias(report):
    scores, suspect, *_ = report(biased((300, 320, 20))).figures
    assert len(scores["layout"]["shapes"]) == 1
    assert gap(suspect) == pytest.approx(np.repeat([0, 20, 0], [40, 20, 40]), abs=1)


def test_names_stay_text_and_nothing_is_loaded_from_outside(report):
    found = report(biased((380, 400, 20)))
    assert HOSTILE.name in found.text
    assert "still open" in found.text
    assert found.figures[1]["layout"]["yaxis"]["title"]["text"] == "&lt;b&gt;MW"
    assert [tag for tag, _ in found.tags].count("script") == len(found.figures) + 2
    links = [each.get("src") or each.get("href") for _, each in found.tags]
    assert set(links) == {None, "#episode-1"}


def test_caps_keep_the_strongest_episodes_and_are_stated(report, monkeypatch):
    monkeypatch.setattr(evidence, "CHARTED", 1)
    monkeypatch.setattr(page, "LISTED", 2)
    found = report(biased((240, 250, 10), (290, 300, 40), (340, 350, 20)))
    assert "3 episodes would have raised an alarm" in found.text
    assert "Only the 2 with the highest scores" in found.text
    assert [tag for tag, _ in found.tags].count("section") == 1
    assert np.median(gap(found.figures[1])[40:50]) == pytest.approx(40, abs=1)


def test_long_episode_is_charted_from_its_start(report, monkeypatch):
    monkeypatch.setattr(evidence, "LONGEST", 50)
    found = report(biased((260, 400, 20)))
    assert "The charts show about its first" in found.text
    assert gap(found.figures[1])[[39, 40, -1]] == pytest.approx([0, 20, 20], abs=1)


def test_honest_file_has_no_episode(report):
    found = report(biased())
    assert "No episode would have raised an alarm, in 200 judged frames" in found.text
    assert len(found.figures) == 1


def test_the_paper_s_method_has_a_report_without_coverage(report):
    found = report(biased((300, 320, 20)), "--method", "pcnsa")
    assert [line["name"] for line in found.figures[1]["data"]] == ["measured"]
    assert "Caught from" not in found.text


def test_thinning_keeps_a_peak_of_one_frame_at_its_time():
    peaks = evidence.Peaks(frames := 5 * evidence.POINTS + 1)
    for time in range(frames):
        peaks.add(time, {7776: nan, 7777: 9.0, 7778: nan}.get(time, 0.5))
    assert len(peaks.times) <= evidence.POINTS
    assert (peaks.times[np.argmax(peaks.scores)], max(peaks.scores)) == (7777, 9.0)
