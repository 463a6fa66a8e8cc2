"""Records as the checksummed entries of a spool file.

An entry is a mark, a kind, the body's length, a CRC-32 of the kind and body, and the body: a
line of JSON, then any raw bytes. A layout entry names the channels of the frames that follow it.
"""

import json
import struct
from collections.abc import Iterator
from dataclasses import fields
from datetime import datetime
from functools import lru_cache
from typing import Any
from uuid import UUID
from zlib import crc32

import numpy as np

from nullwatch.storage.records import Acknowledgement, JudgedFrame, Record
from nullwatch.telemetry import (
    Alarm,
    AlarmKind,
    Channel,
    Event,
    Frame,
    Judgement,
    SavedModel,
    Verdict,
)

_MARK = b"\xf5nw1"  # never part of UTF-8 text; the digit is the format's version
_HEAD = struct.Struct("<4scII")
_FLOAT = np.dtype("<f8")
_LAYOUT, _FRAME = b"L", b"F"
_SHAPES: dict[bytes, type[Alarm | Acknowledgement | SavedModel | Event]] = {
    b"A": Alarm,
    b"K": Acknowledgement,
    b"M": SavedModel,
    b"E": Event,
}
_KINDS = {shape: kind for kind, shape in _SHAPES.items()}
_TIMES = ("time", "started_at", "ended_at", "fitted_at", "window_start", "window_end")
_KEYS = ("key", "model_key", "alarm_key")


def encode(record: Record) -> bytes:
    """One entry. A frame's can be read only after its layout's."""
    if isinstance(record, JudgedFrame):
        frame, judgement = record.frame, record.judgement
        facts = [frame.time, judgement.verdict, float(judgement.score), record.model_key]
        values, quality = frame.values.astype(_FLOAT), frame.quality.astype(np.uint8)
        return _entry(_FRAME, facts, values.tobytes() + quality.tobytes())
    state = {field.name: getattr(record, field.name) for field in fields(record)}
    payload = state.pop("payload", b"")
    return _entry(_KINDS[type(record)], state, payload)


def encode_layout(channels: tuple[Channel, ...]) -> bytes:
    return _entry(_LAYOUT, [(channel.name, channel.unit) for channel in channels], b"")


class Decoder:
    """Reads one file's entries, a stretch at a time, and passes over whatever is damaged."""

    def __init__(self) -> None:
        self.damaged = 0  # bytes
        self._channels: tuple[Channel, ...] = ()

    def records(self, data: bytes) -> Iterator[Record]:
        for kind, body in self._entries(data):
            line, _, raw = body.partition(b"\n")
            if kind == _LAYOUT:
                self._channels = _layout(line)
            elif kind in _SHAPES:
                yield _finding(kind, json.loads(line), raw)
            elif self._channels and len(raw) == (_FLOAT.itemsize + 1) * len(self._channels):
                yield _frame(self._channels, json.loads(line), raw)
            else:  # its layout was lost
                self.damaged += _HEAD.size + len(body)

    def _entries(self, data: bytes) -> Iterator[tuple[bytes, bytes]]:
        start = 0
        while start < len(data):
            if entry := _whole_entry(data, start):
                yield entry
                start += _HEAD.size + len(entry[1])
            else:
                found = data.find(_MARK, start + 1)
                resume = found if found > 0 else len(data)
                self.damaged += resume - start
                start = resume


def _entry(kind: bytes, facts: object, raw: bytes) -> bytes:
    line = json.dumps(facts, default=_plain).encode() + b"\n"
    checksum = crc32(raw, crc32(kind + line))
    return b"".join((_HEAD.pack(_MARK, kind, len(line) + len(raw), checksum), line, raw))


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else str(value)


def _whole_entry(data: bytes, start: int) -> tuple[bytes, bytes] | None:
    if len(data) - start < _HEAD.size:
        return None
    mark, kind, length, checksum = _HEAD.unpack_from(data, start)
    if mark != _MARK or start + _HEAD.size + length > len(data):
        return None
    body = data[start + _HEAD.size : start + _HEAD.size + length]
    return (kind, body) if crc32(body, crc32(kind)) == checksum else None


@lru_cache(maxsize=2)  # every file repeats it
def _layout(line: bytes) -> tuple[Channel, ...]:
    return tuple(Channel(name, unit) for name, unit in json.loads(line))


def _frame(channels: tuple[Channel, ...], facts: list[Any], raw: bytes) -> JudgedFrame:
    time, verdict, score, model_key = facts
    values = np.frombuffer(raw, _FLOAT, len(channels))
    quality = np.frombuffer(raw, np.uint8, offset=values.nbytes)
    frame = Frame(datetime.fromisoformat(time), values, quality)
    judgement = Judgement(Verdict(verdict), score)
    return JudgedFrame(channels, frame, judgement, UUID(model_key) if model_key else None)


def _finding(kind: bytes, state: dict[str, Any], raw: bytes) -> Record:
    shape = _SHAPES[kind]
    state |= {name: datetime.fromisoformat(state[name]) for name in _TIMES if state.get(name)}
    state |= {name: UUID(state[name]) for name in _KEYS if state.get(name)}
    if shape is Alarm:
        state |= {"kind": AlarmKind(state["kind"]), "suspects": tuple(state["suspects"])}
    elif shape is SavedModel:
        state["payload"] = raw
    return shape(**state)
