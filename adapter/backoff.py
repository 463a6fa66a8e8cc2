"""Waits that grow while something keeps failing."""

import random

FIRST_WAIT = 0.1  # seconds; a dropped connection is usually back at once
LONGEST_WAIT = 5.0  # no burden on a starting server, and no long blindness once it is up
JITTER = 0.2  # keeps the clients of one restarted server from returning in step


class Backoff:
    """Doubling waits, in seconds, up to a cap."""

    def __init__(self, first: float = FIRST_WAIT, longest: float = LONGEST_WAIT) -> None:
        self._first = self._next = first
        self._longest = longest

    def next_wait(self) -> float:
        wait, self._next = self._next, min(2 * self._next, self._longest)
        return wait * random.uniform(1 - JITTER, 1)

    def reset(self) -> None:
        self._next = self._first
