import asyncio
import selectors
from contextlib import aclosing
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

from nullwatch.adapter import Assembler, Reading
from nullwatch.adapter.backoff import LONGEST_WAIT, Backoff
from nullwatch.telemetry import Channel, InputError, Quality

SECOND = timedelta(seconds=1)
START = 1_000_000


class FakeTime(selectors.SelectSelector):
    """Runs an event loop whose waits take no time, beside a wall clock that can be stepped."""

    now = step = 0.0

    def select(self, timeout=None):
        self.now += timeout
        return []

    def wall(self):
        return round((START + 0.3 + self.now + self.step) * 1e9)

    def run(self, sources, count, after_first=lambda: None):
        """The assembler, its frames, and the steady time at which each came."""
        assembler, frames, arrivals = Assembler(sources, SECOND, self.wall), [], []

        async def collect():
            async with aclosing(assembler.frames()) as stream:
                while len(frames) < count:
                    frames.append(await anext(stream))
                    arrivals.append(self.now)
                    if len(frames) == 1:
                        after_first()

        loop = asyncio.SelectorEventLoop(self)
        loop.time = lambda: self.now
        loop.run_until_complete(collect())
        assert not asyncio.all_tasks(loop)
        loop.close()
        return assembler, frames, arrivals


class Meter:
    """Gives the number of each read, after the next of its delays."""

    def __init__(self, name, *delays):
        self.name, self.channels = name, (Channel(name),)
        self._delays, self._reads = iter(delays), 0

    async def read(self):
        number = self._reads = self._reads + 1
        await asyncio.sleep(next(self._delays, 0.1))
        return Reading(np.array([float(number)]), np.zeros(1, np.uint8))


def seconds(frames):
    return [frame.time.timestamp() - START for frame in frames]


def test_frames_are_aligned_and_come_as_soon_as_all_have_answered():
    assembler, frames, arrivals = FakeTime().run([Meter("a"), Meter("b", 0.2)], 2)
    assert seconds(frames) == [1, 2]
    assert arrivals == pytest.approx([0.9, 1.8], abs=0.01)
    assert assembler.faults == {}


def test_slow_source_leaves_gaps_and_is_not_asked_twice():
    assembler, frames, _ = FakeTime().run([Meter("a"), Meter("slow", 1.5, 0.1, 9)], 4)
    values = [frame.values for frame in frames]
    np.testing.assert_array_equal(values, [[1, np.nan], [2, np.nan], [3, 2], [4, np.nan]])
    assert list(frames[0].quality) == [Quality.GOOD, Quality.BAD]
    assert list(assembler.faults) == ["slow"]


def test_missed_ticks_are_frames_of_gaps():
    time = FakeTime()
    assembler, frames, _ = time.run([Meter("a")], 4, lambda: setattr(time, "step", 3))
    assert seconds(frames) == [1, 2, 3, 4]
    np.testing.assert_array_equal([f.values[0] for f in frames], [1, np.nan, np.nan, 2])
    assert assembler.missed_ticks == 2


def test_long_jump_forward_is_counted_and_skipped():
    time = FakeTime()
    assembler, frames, _ = time.run([Meter("a")], 3, lambda: setattr(time, "step", 1e7))
    assert seconds(frames) == [1, 1e7 + 1, 1e7 + 2]
    assert assembler.missed_ticks == 1e7 - 1


def test_clock_set_back_neither_repeats_a_time_nor_stops_the_frames():
    time = FakeTime()
    _, frames, arrivals = time.run([Meter("a")], 30, lambda: setattr(time, "step", -20))
    assert seconds(frames) == list(range(1, 31))
    pauses = [later - earlier for earlier, later in pairwise(arrivals)]
    assert max(pauses) < 2.2
    assert pauses[-1] == pytest.approx(1, abs=0.01)


def test_channel_in_two_sources_is_refused():
    first, second = Meter("rtu"), Meter("ems")
    second.channels = first.channels
    with pytest.raises(InputError, match="both 'rtu' and 'ems'"):
        Assembler([first, second], SECOND)


def test_back_off_grows_to_its_cap_and_starts_again():
    backoff = Backoff()
    waits = [backoff.next_wait() for _ in range(2000)]
    assert waits[:6] == sorted(waits[:6])
    assert LONGEST_WAIT / 2 < waits[-1] <= max(waits) <= LONGEST_WAIT
    backoff.reset()
    assert backoff.next_wait() < waits[1]
