"""Wide CSV or Parquet, from which the reader gives the same frames to the last bit."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import chain
from math import isfinite
from pathlib import Path

import numpy as np

from nullwatch.adapter.files.recordings.headings import heading_of
from nullwatch.adapter.files.table import SEPARATORS
from nullwatch.telemetry import Channel, InputError, Recording


def write_recording(path: Path, recording: Recording) -> None:
    write_batches(path, recording.channels, [recording])


def write_batches(path: Path, channels: Sequence[Channel], batches: Iterable[Recording]) -> int:
    """Write Parquet if the name ends so, and otherwise CSV. Returns the number of frames."""
    write = _write_parquet if path.suffix.lower() == ".parquet" else _write_csv
    try:
        return write(path, ["time", *map(heading_of, channels)], batches)
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}); check the path") from None


def _write_csv(path: Path, headings: list[str], batches: Iterable[Recording]) -> int:
    frames = 0
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_quoted, headings)) + "\n")
        for batch in batches:
            for time, frame in zip(_time_texts(batch), batch.values, strict=True):
                cells = [repr(value) if isfinite(value) else "" for value in frame.tolist()]
                # A row with no text at all would be taken for one that is not yet filled in.
                file.write(
                    ",".join([time, *(cells if any(cells) else ["NaN"] * len(cells))]) + "\n"
                )
            frames += len(batch.times)
    return frames


def _quoted(heading: str) -> str:
    """Any separator is quoted, not only ours: a spreadsheet splits by its own."""
    if set(heading) & set(SEPARATORS + '"\r\n'):
        return '"' + heading.replace('"', '""') + '"'
    return heading


def _time_texts(batch: Recording) -> list[str]:
    if batch.elapsed:
        return [f"{Decimal(ns).scaleb(-9).normalize():f}" for ns in batch.times.tolist()]
    moments = batch.times.astype("datetime64[ns]")
    if (batch.times % 1000).any():
        return list(map(str, np.datetime_as_string(moments, unit="ns", timezone="UTC")))
    return list(map(str, np.datetime_as_string(moments, unit="us", timezone="UTC")))


def _write_parquet(path: Path, headings: list[str], batches: Iterable[Recording]) -> int:
    import pyarrow as pa
    import pyarrow.parquet as pq

    rest = iter(batches)
    first = next(rest, None)
    time_type = pa.float64() if first and first.elapsed else pa.timestamp("ns", "UTC")
    schema = pa.schema([("time", time_type), *((name, pa.float64()) for name in headings[1:])])
    frames = 0
    with path.open("wb") as file, pq.ParquetWriter(file, schema, use_dictionary=False) as writer:
        for batch in chain([first] if first else [], rest):
            times = pa.array(batch.times / 1e9 if batch.elapsed else batch.times, time_type)
            writer.write_batch(pa.record_batch([times, *batch.values.T], schema=schema))
            frames += len(batch.times)
    return frames
