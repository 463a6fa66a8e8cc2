"""Invariances of the default method, and the paper's method against independent references."""

from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from skimage.filters import threshold_li

from nullwatch.detection import DetectionSettings, Detector
from nullwatch.detection.incremental import add_frame
from nullwatch.detection.pcnsa import li_threshold
from nullwatch.telemetry import Channel, Verdict
from tests.detection import grid
from tests.detection.grid import CHANNELS, TRAINED

SEEDS = st.integers(0, 2**32 - 1)


def seeded(examples):
    # Shrinking would fit hundreds of models, and a smaller seed explains nothing.
    return settings(max_examples=examples, derandomize=True, deadline=None, phases=[Phase.generate])


def eventful():
    """The grid and two voltages, with a stealthy attack, a false meter and a false voltage."""
    frames = grid.honest(250)
    volts = 235 - frames[:, [2, 7]] / 20 + np.random.default_rng(0).normal(0, 0.1, (len(frames), 2))
    frames[TRAINED + 30 : TRAINED + 60] += grid.stealthy()
    frames[TRAINED + 100 : TRAINED + 130, grid.column("e.from")] += 6
    volts[TRAINED + 170 : TRAINED + 200, 0] += 3
    return np.c_[frames, volts], [*CHANNELS, Channel("v1", "kV"), Channel("v2", "kV")]


def verdicts(frames, channels):
    return [j.verdict for j in grid.judged(grid.fitted(frames, channels), frames[TRAINED:])]


@cache
def plain_verdicts():
    plain = verdicts(*eventful())
    assert set(plain) == {Verdict.OK, Verdict.SUSPICIOUS, Verdict.INCONSISTENT}
    return plain


@seeded(3)
@given(st.tuples(*[st.integers(-6, 6)] * 3))
def test_verdicts_do_not_depend_on_units(exponents):
    frames, channels = eventful()
    scales = 10.0 ** np.repeat(exponents, [len(CHANNELS), 1, 1])
    assert verdicts(frames * scales, channels) == plain_verdicts()


@seeded(3)
@given(st.permutations(range(len(CHANNELS) + 2)))
def test_verdicts_do_not_depend_on_channel_order(order):
    frames, channels = eventful()
    assert verdicts(frames[:, order], [channels[n] for n in order]) == plain_verdicts()


@seeded(40)
@given(SEEDS, st.integers(1, 6), st.integers(0, 10), st.integers(1, 60))
def test_brands_update_matches_the_full_svd(seed, rank, spare, added):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rank + spare, rank)) @ rng.normal(size=(rank, 10 + added))
    vectors, values, _ = np.linalg.svd(matrix[:, :10], full_matrices=False)
    vectors, values = vectors[:, :rank], values[:rank]
    for frame in matrix.T[10:]:
        vectors, values = add_frame(vectors, values, frame)
    assert np.allclose(values, np.linalg.svd(matrix, compute_uv=False)[:rank])
    assert np.allclose(vectors * values**2 @ vectors.T, matrix @ matrix.T)
    assert np.allclose(vectors.T @ vectors, np.eye(rank))


@seeded(40)
@given(SEEDS, st.integers(1, 6))
def test_brands_update_keeps_the_leading_part_when_a_frame_adds_a_direction(seed, rank):
    matrix = np.random.default_rng(seed).normal(size=(12, rank + 1))
    vectors, values, _ = np.linalg.svd(matrix[:, :rank], full_matrices=False)
    vectors, values = add_frame(vectors, values, matrix[:, rank])
    full_vectors, full_values, _ = np.linalg.svd(matrix)
    assert np.allclose(values, full_values[:rank])
    assert np.allclose(np.abs(vectors.T @ full_vectors[:, :rank]), np.eye(rank))


@seeded(60)
@given(SEEDS, st.integers(0, 100), st.floats(1, 50), st.integers(-6, 3))
def test_lis_threshold_matches_scikit_image(seed, attacked, rise, exponent):
    scores = np.random.default_rng(seed).rayleigh(10.0**exponent, 300)
    scores[:attacked] *= rise
    assert li_threshold(scores) == pytest.approx(threshold_li(scores), rel=1e-9)


@seeded(10)
@given(SEEDS, st.integers(1, 10))
def test_pcnsa_scores_are_the_papers_formula(seed, rank):
    frames = grid.honest(0, seed=seed)[:260]
    frames[220:240] += grid.stealthy()
    z = frames.T / np.linalg.norm(frames, axis=1)
    z -= z[:, :200].mean(axis=1, keepdims=True)
    u_a = np.linalg.svd(z[:, :200])[0][:, rank:]
    lengths = np.linalg.norm(u_a @ np.linalg.pinv(u_a) @ z, axis=0)
    threshold = threshold_li(lengths[:200])

    detector = Detector(CHANNELS, DetectionSettings(method="pcnsa", rank=rank))
    detector.fit(frames[:200])
    judgements = grid.judged(detector, frames[200:])
    assert [j.score for j in judgements] == pytest.approx(lengths[200:] / threshold)
    assert [j.verdict.alarming for j in judgements] == list(lengths[200:] >= threshold)


def test_pcnsa_estimates_the_rank():
    # Five loads move, and scaling each frame to length one takes one of their directions away.
    assert grid.trained(method="pcnsa").model.rank == len(grid.LOADS) - 1


def test_pcnsa_scores_a_frame_with_gaps_on_the_rest():
    frames = grid.later(100)
    frames[:, [2, 20]] = np.nan
    frames[50:, grid.column("e.to")] += 10
    judgements = grid.judged(grid.trained(method="pcnsa"), frames)
    assert max(j.score for j in judgements[:50]) < 2 < min(j.score for j in judgements[50:])
    assert {j.suspects[0] for j in judgements[50:]} == {"e.to"}


def test_pcnsa_follows_the_load_between_scheduled_refits_but_not_an_attack():
    frames = grid.later(300)
    frames[150:, grid.column("e.to")] += 10
    detector = grid.trained(method="pcnsa")
    model = detector.plan_refit().run()
    detector.install(model)
    scores = np.array([j.score for j in grid.judged(detector, frames)])
    assert scores[150:].min() > 2
    assert detector.judge(frames[0]).score != pytest.approx(scores[0])
