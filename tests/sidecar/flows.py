"""A small made-up network: twelve meters that follow three loads."""

import numpy as np

NAMES = [f"flow {number}" for number in range(12)]
_MIXING = np.random.default_rng(0).normal(size=(3, len(NAMES)))


def honest_flows(frames, swing=1):
    rng = np.random.default_rng(1)
    loads = 100 + swing * rng.normal(size=(frames, 3)) * [10, 6, 4]
    return loads @ _MIXING + rng.normal(scale=0.05, size=(frames, len(NAMES)))
