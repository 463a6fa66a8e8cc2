"""A six-bus DC grid, metered at both ends of each line and at each bus."""

from copy import deepcopy
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
from scipy.signal import lfilter

from nullwatch.detection import DetectionSettings, Detector, Episodes
from nullwatch.telemetry import Channel, Verdict

# Each line's buses and its MW per radian. Lines a and b are equal and parallel.
LINES = {
    "a": (0, 1, 600),
    "b": (0, 1, 600),
    "c": (0, 2, 900),
    "d": (1, 2, 500),
    "e": (1, 3, 1100),
    "f": (2, 4, 700),
    "g": (3, 4, 400),
    "h": (3, 5, 800),
    "i": (4, 5, 650),
}
LOADS = np.array([70.0, 110, 55, 90, 130])  # MW at buses 1 to 5; bus 0 supplies them
NAMES = [f"{line}.{end}" for end in ("from", "to") for line in LINES]
NAMES += [f"bus{bus}" for bus in range(len(LOADS) + 1)]
CHANNELS = [Channel(name, "MW") for name in NAMES]
NOISE = 0.2  # MW
DAY = 1000  # frames
TRAINED = DAY  # frames that a trained detector has seen
LONGEST = 6000
WANDER, MEMORY = 0.03, 0.98
START = datetime(2026, 1, 5, tzinfo=UTC)


def column(name):
    return NAMES.index(name)


def jacobian(out=""):
    """H, (channels, buses), with the lines named in `out` open."""
    incidence = np.zeros((len(LINES), len(LOADS) + 1))
    for row, (near, far, _) in zip(incidence, LINES.values(), strict=True):
        row[[near, far]] = 1, -1
    flows = incidence * [[line[2] * (name not in out)] for name, line in LINES.items()]
    return np.vstack([flows, -flows, incidence.T @ flows])


def loads(seed=0):
    """(frames, loads): a daily shape, from which each bus wanders."""
    kicks = np.random.default_rng([seed, 0]).normal(size=(LONGEST, len(LOADS)))
    wander = lfilter([WANDER * np.sqrt(1 - MEMORY**2)], [1, -MEMORY], kicks, axis=0)
    shape = 1 + 0.2 * np.sin(2 * np.pi * np.arange(LONGEST) / DAY)
    return LOADS * shape[:, None] * (1 + wander)


def metered(demand, out="", seed=0):
    """What the meters read under this demand."""
    matrix = jacobian(out)[:, 1:]
    exact = np.linalg.solve(matrix[-len(LOADS) :], -demand.T).T @ matrix.T
    return exact + np.random.default_rng([seed, 1]).normal(0, NOISE, exact.shape)


def honest(count, out="", seed=0):
    """The training frames, then `count` more."""
    return metered(loads(seed), out, seed)[: TRAINED + count]


def later(count, out=""):
    """The frames that follow training."""
    return honest(count, out)[TRAINED:]


def stealthy(bus=4, radians=0.01):
    """a = Hc, which keeps every law."""
    return jacobian()[:, bus] * radians


def fitted(frames, channels=CHANNELS, **settings):
    """A detector that has learned from the training part of these frames."""
    detector = Detector(channels, DetectionSettings(**settings))
    detector.fit(frames[:TRAINED])
    return detector


_trained = cache(lambda **settings: fitted(honest(0), **settings))


def trained(**settings):
    """A detector of one's own, fitted on the honest grid."""
    return deepcopy(_trained(**settings))


def judged(detector, frames):
    return [detector.judge(frame) for frame in frames]


def processed(detector, frames):
    return [detector.process(frame) for frame in frames]


def verdicts(judgements):
    return {judgement.verdict for judgement in judgements}


def share(judgements, verdict=None):
    """Of the frames that have this verdict, or else any alarming one."""
    return np.mean([j.verdict is verdict if verdict else j.verdict.alarming for j in judgements])


def accused(judgements):
    return [j.explanation for j in judgements if j.verdict is Verdict.INCONSISTENT]


def alarms(judgements):
    """The last state of each alarm that an operator would have seen."""
    episodes = Episodes()
    told = [episodes.update(START + timedelta(seconds=n), j) for n, j in enumerate(judgements)]
    return list({alarm.key: alarm for alarm in told if alarm}.values())
