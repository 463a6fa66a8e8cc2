"""Judging a recording with the engine of the live service, and writing the verdicts."""

import csv
from collections.abc import Iterator, Sequence
from datetime import timedelta
from math import isnan
from pathlib import Path
from typing import TextIO

import numpy as np
from threadpoolctl import threadpool_limits

from nullwatch.detection import DetectionSettings, Detector, Episodes
from nullwatch.detection.settings import FEWEST_FRAMES
from nullwatch.sidecar.times import from_nanoseconds
from nullwatch.telemetry import Alarm, InputError, Judgement, Recording

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would run such a cell
_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def require_rows(path: Path, recording: Recording, train: int, to_judge: int) -> None:
    """Refuse a recording that is too short, and say which --train would do, if any."""
    rows = len(recording.times)
    if (most := rows - to_judge) >= train:
        return
    remedy = (
        f"give a --train from {FEWEST_FRAMES} to {most}, or a longer recording"
        if most >= FEWEST_FRAMES
        else f"give a recording of at least {FEWEST_FRAMES + to_judge} rows, "
        f"since the least --train is {FEWEST_FRAMES}"
    )
    raise InputError(f"{path}: its {rows} rows are too few for --train {train}; {remedy}")


def judge_recording(recording: Recording, settings: DetectionSettings) -> Iterator[Judgement]:
    """Each frame's judgement, which depends on no later frame."""
    detector = Detector(recording.channels, settings, usual_period(recording, settings.warmup))
    with threadpool_limits(1):
        for time, values in zip(recording.times.tolist(), recording.values, strict=True):
            yield detector.process(values, time)


def find_alarms(
    recording: Recording, judgements: Sequence[Judgement], settings: DetectionSettings
) -> list[Alarm]:
    """The last state of each episode. One that outlasts the recording has no end."""
    episodes = Episodes(settings.on_delay, settings.off_delay)
    changes = (
        episodes.update(from_nanoseconds(time), judgement)
        for time, judgement in zip(recording.times.tolist(), judgements, strict=True)
    )
    return list({alarm.key: alarm for alarm in changes if alarm}.values())


def write_verdicts(file: TextIO, recording: Recording, judgements: Sequence[Judgement]) -> None:
    """Write `time,score,verdict,suspects`, a row for each frame."""
    rows = csv.writer(file, lineterminator="\n")
    rows.writerow(["time", "score", "verdict", "suspects"])
    for time, judgement in zip(_time_texts(recording), judgements, strict=True):
        score = "" if isnan(judgement.score) else f"{judgement.score:.6g}"
        suspects = "|".join(judgement.suspects)
        guard = "'" if suspects.startswith(_FORMULA_STARTS) else ""
        rows.writerow([time, score, judgement.verdict, guard + suspects])


def usual_period(recording: Recording, warmup: int) -> timedelta:
    """The usual step among the training rows alone, so that no verdict depends on later ones."""
    step = float(np.median(np.diff(recording.times[: warmup + 1])))
    return timedelta(microseconds=max(step / 1000, 1))


def _time_texts(recording: Recording) -> list[str]:
    times = recording.times
    if recording.elapsed:
        return [np.format_float_positional(time / 1e9, trim="-") for time in times.tolist()]
    unit = next(unit for unit, size in _UNITS.items() if not (times % size).any())
    exact = times.astype("datetime64[ns]").astype(f"datetime64[{unit}]")
    return [f"{text}Z" for text in np.datetime_as_string(exact)]
