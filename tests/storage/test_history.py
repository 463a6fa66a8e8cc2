from dataclasses import replace

import numpy as np

from nullwatch.storage import frames as frame_rows
from nullwatch.telemetry import Channel, Quality, Verdict
from tests.storage.samples import at, judged


def test_history_unites_the_point_lists_of_its_span(historian, monkeypatch):
    monkeypatch.setattr(frame_rows, "_BATCH_FRAMES", 2)
    historian.write(
        [
            judged(0, {"earlier": 0}),
            replace(judged(1, {"a": 1000}), channels=(Channel("a", "kW"),)),
            judged(2, {"a": 2, "b": 3}, verdict=Verdict.SUSPICIOUS),
            judged(3, {"c": 4, "a": 5}, quality=[Quality.STALE, Quality.GOOD]),
            judged(4, {"later": 0}),
        ]
    )
    history = historian.history(at(1), at(4))
    assert [channel.name for channel in history.channels] == ["c", "a", "b", "a in kW"]
    gap = np.nan
    np.testing.assert_array_equal(
        np.vstack([batch.values for batch in history.batches]),
        [[gap, gap, gap, 1000], [gap, 2, 3, gap], [gap, 5, gap, gap]],
    )
    assert historian.stored_times([at(3), at(5)]) == {at(3)}
