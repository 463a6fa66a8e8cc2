"""Judging a recording with the engine of the live service, a frame at a time."""

import csv
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from math import isnan
from pathlib import Path
from typing import NamedTuple, TextIO
from uuid import UUID

import numpy as np
from threadpoolctl import threadpool_limits

from nullwatch.adapter import RecordingFile, as_text
from nullwatch.detection import DetectionSettings, Detector, Episodes
from nullwatch.detection.settings import FEWEST_CHANNELS, FEWEST_FRAMES
from nullwatch.sidecar.times import from_nanoseconds
from nullwatch.telemetry import Alarm, Floats, InputError, Judgement, Verdict

_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


class Step(NamedTuple):
    """One frame, and what became of it."""

    time: int
    values: Floats
    judgement: Judgement
    alarm: Alarm | None  # its new state, if it opened, changed or ended here


class Replay:
    """Keeps only a tally and the alarms, so that memory does not grow with the frames."""

    def __init__(self, recording: RecordingFile, settings: DetectionSettings) -> None:
        self.channels, self.elapsed, self.settings = recording.channels, recording.elapsed, settings
        self.detector = Detector(self.channels, settings, usual_period(recording, settings.warmup))
        self.counts: Counter[Verdict] = Counter()
        self.alarms: dict[UUID, Alarm] = {}  # one that outlasts the recording has no end
        self._recording = recording

    def steps(self) -> Iterator[Step]:
        """Each frame's judgement, which depends on no later frame."""
        episodes = Episodes(self.settings.on_delay, self.settings.off_delay)
        with threadpool_limits(1):
            for batch in self._recording.batches():
                for time, row in zip(batch.times.tolist(), batch.values, strict=True):
                    judgement = self.detector.process(row, time)
                    self.counts[judgement.verdict] += 1
                    if alarm := episodes.update(from_nanoseconds(time), judgement):
                        self.alarms[alarm.key] = alarm
                    yield Step(time, row, judgement, alarm)


class VerdictTable:
    """Writes `time,score,verdict,suspects`, with every time as fine as the finest."""

    def __init__(self, file: TextIO, recording: RecordingFile) -> None:
        self._elapsed = recording.elapsed
        self._unit = next(
            unit for unit, size in _UNITS.items() if not (recording.times % size).any()
        )
        self._rows = csv.writer(file, lineterminator="\n")
        self._rows.writerow(["time", "score", "verdict", "suspects"])

    def add(self, step: Step) -> None:
        judgement = step.judgement
        score = "" if isnan(judgement.score) else f"{judgement.score:.6g}"
        suspects = as_text("|".join(judgement.suspects))
        self._rows.writerow([self._time(step.time), score, judgement.verdict, suspects])

    def _time(self, time: int) -> str:
        if self._elapsed:
            return np.format_float_positional(time / 1e9, trim="-")
        return f"{np.datetime64(time, 'ns').astype(f'datetime64[{self._unit}]')}Z"


def training_span(
    path: Path, recording: RecordingFile, train: int | None, to_judge: int
) -> tuple[int, str]:
    """How many frames to learn from, and a sentence that says so. Refuses too small a recording."""
    frames, usual = len(recording.times), DetectionSettings().warmup
    span = train or max(FEWEST_FRAMES, min(usual, frames // 2))
    if problems := list(_shortfalls(frames, len(recording.channels), span, to_judge)):
        raise InputError(*(f"{path}: {problem}" for problem in problems))
    told = f"The first {span:,} frames are taken as honest, and learned from"
    if train:
        return span, f"{told}."
    why = "the service's usual warm-up" if span == usual else "since the file is short"
    return span, f"{told} ({why}; --train sets another span)."


def _shortfalls(frames: int, channels: int, span: int, to_judge: int) -> Iterator[str]:
    if channels < FEWEST_CHANNELS:
        yield (
            f"it has {channels} channel, and at least {FEWEST_CHANNELS} are needed; "
            "export more meters of the same grid"
        )
    if (most := frames - to_judge) < FEWEST_FRAMES:
        yield (
            f"it has {frames} of the {FEWEST_FRAMES + to_judge} rows that are needed at least; "
            "export a longer time"
        )
    elif most < span:
        yield (
            f"its {frames} rows are too few for --train {span}, which needs {span + to_judge}; "
            f"give a --train from {FEWEST_FRAMES} to {most}, or a longer recording"
        )


def usual_period(recording: RecordingFile, warmup: int) -> timedelta:
    """The usual step among the training rows alone, so that no verdict depends on later ones."""
    step = float(np.median(np.diff(recording.times[: warmup + 1])))
    return timedelta(microseconds=max(step / 1000, 1))
