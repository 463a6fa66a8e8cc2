import numpy as np

from nullwatch.detection import DetectionSettings, Detector, Model
from nullwatch.telemetry import Channel, Verdict

CHANNELS = [Channel(f"m{index}") for index in range(12)]


def trained():
    rng = np.random.default_rng(0)
    frames = (10 + rng.normal(size=(900, 3))) @ rng.normal(size=(3, 12))
    frames += rng.normal(0, 0.05, frames.shape)
    detector = Detector(CHANNELS, DetectionSettings())
    return detector, frames, [detector.process(frame).verdict for frame in frames]


def test_honest_frames_are_learned_and_then_pass():
    assert trained()[2] == [Verdict.LEARNING] * 600 + [Verdict.OK] * 300


def test_stored_model_names_a_false_meter_in_a_frame_with_gaps():
    detector, frames, _ = trained()
    restarted = Detector(CHANNELS)
    restarted.install(Model.from_bytes(detector.model.to_bytes()))
    frames[0, 4] += 2
    frames[0, 7] = np.nan
    assert restarted.judge(frames[0]).suspects[0] == "m4"
