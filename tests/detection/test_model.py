"""Saving and loading."""

import io
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nullwatch.detection import DetectionSettings, Detector, Model
from nullwatch.telemetry import Channel, InputError
from tests.detection import grid


@pytest.fixture(scope="module")
def payload():
    return grid.trained().model.to_bytes()


def repacked(payload, **changes):
    with np.load(io.BytesIO(payload)) as arrays:
        np.savez(buffer := io.BytesIO(), **(dict(arrays) | changes))
    return buffer.getvalue()


def with_facts(payload, **changes):
    with np.load(io.BytesIO(payload)) as arrays:
        facts = json.loads(arrays["facts"].tobytes()) | changes
    return repacked(payload, facts=np.frombuffer(json.dumps(facts).encode(), np.uint8))


@pytest.mark.parametrize("method", ["default", "pcnsa"])
def test_loaded_model_gives_the_same_judgements(method):
    model, frames = grid.trained(method=method).model, grid.later(150)
    frames[30:60] += grid.stealthy()
    frames[90:120, 4] += 5
    frames[::7, 9] = np.nan
    runs = []
    for each in (model, Model.from_bytes(model.to_bytes())):
        detector = Detector(grid.CHANNELS, DetectionSettings(method=method))
        detector.install(each)
        runs.append(grid.judged(detector, frames))
    assert runs[0] == runs[1]
    assert grid.share(runs[1][90:120]) == 1


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.floats(0, 1, exclude_max=True))
def test_truncated_payload_is_refused(payload, kept):
    with pytest.raises(InputError, match="damaged"):
        Model.from_bytes(payload[: int(kept * len(payload))])


def test_flipped_bit_is_refused_or_harmless(payload):
    # The headers are where a zip reader fails in the most ways; checksums guard the rest.
    directory = payload.index(b"PK\x01\x02")
    for place in [*range(60), *range(directory, directory + 60), *range(60, directory, 997)]:
        damaged = bytearray(payload)
        damaged[place] ^= 1
        try:
            model = Model.from_bytes(bytes(damaged))
        except InputError:
            continue
        assert model.to_bytes() == payload


@pytest.mark.parametrize("model", [None, 3, [], {}, {"kind": "Path", "fields": {}}])
def test_payload_that_holds_no_model_is_refused(payload, model):
    with pytest.raises(InputError, match="not a nullwatch model"):
        Model.from_bytes(with_facts(payload, model=model))


def test_payload_from_a_newer_version_is_refused(payload):
    with pytest.raises(InputError, match="newer nullwatch"):
        Model.from_bytes(with_facts(payload, format=1000))


def test_pickle_is_never_loaded(payload):
    for pickled in (pickle.dumps(grid.trained().model), repacked(payload, array0=np.array([{}]))):
        with pytest.raises(InputError, match="not a nullwatch model"):
            Model.from_bytes(pickled)


def test_model_of_another_site_or_method_is_refused():
    with pytest.raises(InputError, match="channels"):
        Detector([Channel("x"), Channel("y")]).install(grid.trained().model)
    with pytest.raises(InputError, match="method"):
        Detector(grid.CHANNELS).install(grid.trained(method="pcnsa").model)
