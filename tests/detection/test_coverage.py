"""The figures that `coverage` gives, tested by injecting them."""

import numpy as np
import pytest

from nullwatch.detection import Detector
from nullwatch.telemetry import InputError
from tests.detection import grid
from tests.detection.grid import NAMES, accused, alarms, column, judged, later

SAMPLED = NAMES[::3]


def biased(name, bias):
    frames = later(130)
    frames[30:, column(name)] += bias
    return judged(grid.trained(), frames)


def figures(name):
    return grid.trained().coverage().channels[column(name)]


@pytest.mark.parametrize("name", SAMPLED)
def test_stated_bias_is_caught_and_a_tenth_of_it_is_not(name):
    caught = figures(name).caught * (-1) ** SAMPLED.index(name)
    assert alarms(biased(name, caught))
    assert alarms(biased(name, caught / 10)) == []


@pytest.mark.parametrize("name", SAMPLED)
def test_bias_stated_to_break_a_law_does(name):
    assert accused(biased(name, figures(name).proven))


def test_laws_found_are_true_of_the_grid_and_protect_every_channel():
    coverage = grid.trained().coverage()
    for law in coverage.laws:
        words = f"+ {law.text}".replace("+ -", "-").split()[:-2]
        signs = [float(f"{sign}1") for sign in words[::2]]
        rows = grid.jacobian()[[column(name) for name in words[1::2]]]
        assert np.allclose(signs @ rows, 0), law.text
    assert [each.channel.name for each in coverage.channels if each.proven] == NAMES


def test_coverage_needs_a_model():
    with pytest.raises(InputError, match="needs a model"):
        Detector(grid.CHANNELS).coverage()


def test_shortest_warm_up_already_protects_every_channel():
    detector = Detector(grid.CHANNELS)
    detector.fit(grid.honest(0)[:100])
    assert all(each.caught for each in detector.coverage().channels)
