"""Parsed values on disk. They are read, not mapped, so they never count as the process's memory."""

from itertools import pairwise
from typing import IO

import numpy as np
from numpy.typing import NDArray

from nullwatch.telemetry import Floats

BATCH_CELLS = 1_000_000  # 8 MB


class Store:
    """Rows of equal width in a temporary file: all are added, and then any are read."""

    def __init__(self, file: IO[bytes], width: int) -> None:
        self._file, self.width = file, width
        self.batch_rows = max(BATCH_CELLS // width, 1)

    def add(self, rows: Floats) -> None:
        self._file.write(rows.tobytes())

    def read(self, rows: NDArray[np.int64]) -> Floats:
        """With one read for each run of neighbouring rows."""
        values = np.empty((len(rows), self.width))
        breaks = (np.flatnonzero(np.diff(rows) != 1) + 1).tolist()
        for start, stop in pairwise([0, *breaks, len(rows)]):
            run = values[start:stop]
            self._file.seek(int(rows[start]) * self.width * run.itemsize)
            run.ravel()[:] = np.frombuffer(self._file.read(run.nbytes))
        return values
