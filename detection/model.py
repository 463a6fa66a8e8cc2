"""What a refit learns, and how it is stored: JSON and plain arrays in a zip, with no pickle."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Self

import numpy as np

from nullwatch.detection.habits import Habits
from nullwatch.detection.laws import Law
from nullwatch.detection.pcnsa import Subspace
from nullwatch.telemetry import InputError

FORMAT = 1
_DAMAGE = (
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass(frozen=True, eq=False)
class Baseline:
    """One state of the grid: its habits, its laws, and how the site's breakers stood."""

    habits: Habits
    laws: tuple[Law, ...]
    breakers: tuple[tuple[str, float], ...]


@dataclass(frozen=True, eq=False)
class Model:
    """All that is needed to judge frames."""

    reason: str
    frames: int
    window_start: int
    window_end: int
    baselines: tuple[Baseline, ...] = ()  # the present one, then earlier ones
    subspace: Subspace | None = None  # for the paper's method
    left_out: tuple[tuple[int, int], ...] = ()  # spans of the window's times that looked attacked

    @property
    def rank(self) -> int:
        """The number of directions in which the site moves by more than its noise."""
        return self.subspace.rank if self.subspace else self.baselines[0].habits.rank

    def to_bytes(self) -> bytes:
        arrays: dict[str, Any] = {}
        facts = json.dumps({"format": FORMAT, "model": _encode(self, arrays)})
        np.savez(buffer := io.BytesIO(), facts=np.frombuffer(facts.encode(), np.uint8), **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, payload: bytes) -> Self:
        try:
            with np.load(io.BytesIO(payload), allow_pickle=False) as arrays:
                facts = json.loads(arrays["facts"].tobytes())
                if facts["format"] > FORMAT:
                    raise InputError("this model is from a newer nullwatch; upgrade, or relearn")
                model = _decode(facts["model"], arrays)
            if not (isinstance(model, cls) and (model.baselines or model.subspace)):
                raise TypeError("no model in it")
        except _DAMAGE as error:
            raise InputError("this is not a nullwatch model, or it is damaged; relearn") from error
        return model


_KINDS: dict[str, type] = {kind.__name__: kind for kind in (Model, Baseline, Habits, Law, Subspace)}


def _encode(value: object, arrays: dict[str, Any]) -> object:
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if is_dataclass(value):
        parts = {field.name: _encode(getattr(value, field.name), arrays) for field in fields(value)}
        return {"kind": type(value).__name__, "fields": parts}
    return [_encode(each, arrays) for each in value] if isinstance(value, tuple) else value


def _decode(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return tuple(_decode(each, arrays) for each in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    parts = {name: _decode(part, arrays) for name, part in value["fields"].items()}
    return _KINDS[value["kind"]](**parts)
