from copy import deepcopy

import numpy as np
import pytest

from nullwatch.detection import DetectionSettings, Detector
from nullwatch.telemetry import Channel

CHANNELS = [Channel(name) for name in ("a", "b", "total", "c", "d", "e", "f", "constant")]


@pytest.fixture(scope="module")
def frames():
    rng = np.random.default_rng(0)
    a, b = 100 + 10 * rng.normal(size=(2, 340))
    mixed = np.c_[a, b] @ [[0.3, 2.2, -0.6, 1.7], [1.9, -0.4, 0.45, 2.6]]
    return np.c_[np.c_[a, b, a + b, mixed] + rng.normal(scale=0.05, size=(340, 7)), np.ones(340)]


@pytest.fixture(scope="module")
def detector(frames):
    law = {"plus": ["a", "b"], "minus": ["total"]}
    detector = Detector(CHANNELS, DetectionSettings(warmup=300, law=[law]))
    detector.fit(frames[:300])
    return detector


@pytest.mark.parametrize("columns", [[2], [3], [2, 0], [4, 1]])
def test_false_values_and_gaps_do_not_sway_what_is_expected(detector, frames, columns):
    forged = frames[300:].copy()
    forged[:, columns] += 1e12
    forged[::2, 6] = np.nan
    expected = detector.expected(forged, [CHANNELS[column].name for column in columns])
    assert expected == pytest.approx(frames[300:, columns], abs=1)


def test_law_is_preferred_to_habit(detector, frames):
    forged = frames[300:].copy()
    forged[:, 3:7] += 50
    assert detector.expected(forged, ["total"]) == pytest.approx(frames[300:, [2]], abs=1)


def test_nothing_is_expected_without_grounds(detector, frames):
    assert np.isnan(detector.expected(frames[300:], ["constant"])).all()
    assert np.isnan(detector.expected(frames[300:] * np.nan, ["a"])).all()
    assert np.isnan(Detector(CHANNELS).expected(frames[300:], ["a"])).all()


def test_asking_changes_no_judgement(detector, frames):
    asked, left = deepcopy(detector), deepcopy(detector)
    for frame in frames[300:]:
        asked.expected([frame + 5], ["a"])
        assert asked.judge(frame) == left.judge(frame)
