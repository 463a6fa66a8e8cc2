import numpy as np
import pytest

from nullwatch.emulator import Playback, parse_incident
from nullwatch.telemetry import Channel, InputError, Recording

FRAMES = 400


def recording():
    """Two meters of very different scale, one that is constant, and one that is dead."""
    slow = np.sin(np.arange(FRAMES) / 40) + np.random.default_rng(0).normal(0, 0.02, FRAMES)
    values = np.c_[500 * slow, 50 + slow / 100, np.ones(FRAMES), np.full(FRAMES, np.nan)]
    channels = tuple(map(Channel, ("flow", "hertz", "breaker", "dead")))
    return Recording(channels, np.arange(FRAMES) * 10**9, values)


def playback(*incidents, seed=0):
    return Playback(recording(), list(map(parse_incident, incidents)), seed)


@pytest.mark.parametrize("kind", ["bias", "ramp", "freeze", "replay", "blind", "dropout"])
@pytest.mark.parametrize("seed", range(4))
def test_incident_changes_its_own_frames_however_they_are_taken(kind, seed):
    whole = playback(f"{kind}@200+50", seed=seed).take(FRAMES)
    changed = (whole.recording.values[:, :2] != recording().values[:, :2]).any(axis=1)
    assert np.flatnonzero(changed).tolist() == list(range(200, 250))
    assert whole.attacked.tolist() == (changed & (kind != "dropout")).tolist()
    feed = playback(f"{kind}@200+50", seed=seed)
    parts = [feed.take(7).recording.values for _ in range(60)]
    np.testing.assert_array_equal(np.vstack(parts), whole.recording.values)
    assert not len(parts[-1])


@pytest.mark.parametrize(("name", "column", "noise"), [("flow", 0, 10), ("hertz", 1, 0.0002)])
def test_default_size_follows_the_channel(name, column, noise):
    values = playback(f"bias@200:channel={name}").take(FRAMES).recording.values
    assert (values - recording().values)[-1, column] == pytest.approx(20 * noise, rel=0.3)


def test_all_impossible_incidents_are_refused_at_once():
    with pytest.raises(InputError) as refusal:
        playback("classic@1", "bias@2:channel=breaker", "freeze@3:channel=flw", "bias@400")
    causes = ("model of the network", "give one, as size", "did you mean 'flow'", "frame 399")
    for cause, problem in zip(causes, refusal.value.problems, strict=True):
        assert cause in problem
