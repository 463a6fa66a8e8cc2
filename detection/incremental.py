"""Brand's update of a thin SVD: O(m r² + r³) for a new frame, whatever the window's length."""

import numpy as np

from nullwatch.telemetry import Floats


def add_frame(vectors: Floats, values: Floats, frame: Floats) -> tuple[Floats, Floats]:
    """The left singular vectors (m, r) and values (r,) once a column has joined the matrix.

    The rank stays r, so the result is exact only while the matrix has no more than that.
    """
    rank = len(values)
    inside = frame @ vectors
    outside = frame - vectors @ inside
    outside -= vectors @ (outside @ vectors)  # once more: rounding would erode orthogonality
    length = float(np.linalg.norm(outside))
    core = np.diag(np.r_[values, length])
    core[:rank, rank] = inside
    rotation, new_values, _ = np.linalg.svd(core)
    widened = np.c_[vectors, outside / length if length else outside]
    return widened @ rotation[:, :rank], new_values[:rank]
