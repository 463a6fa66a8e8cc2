"""The models of a site's areas, which the historian keeps together as one model of the site."""

import io
import json
import zipfile
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from uuid import UUID, uuid4

from nullwatch.detection import Model
from nullwatch.sidecar.areas import Area
from nullwatch.sidecar.times import from_nanoseconds
from nullwatch.telemetry import InputError, SavedModel

_INDEX = "areas.json"  # the areas' names; each one's model is filed under its place in this list


class AreaModels:
    """Gathers a round of refits, since to store every area after each would cost their square.

    An area's key names a stored model that holds the very model by which the area is judged.
    """

    def __init__(self, record: Callable[[SavedModel], None]) -> None:
        self.keys: dict[Area, UUID] = {}
        self._record = record
        self._payloads: dict[str, bytes] = {}
        self._ranks: dict[str, int] = {}
        self._unsaved: dict[Area, Model] = {}
        self._next_key = uuid4()

    def add(self, area: Area, model: Model) -> None:
        if area in self._unsaved:
            self.save()
        self._unsaved[area] = model
        self._hold(area, model, model.to_bytes(), self._next_key)

    def save(self) -> None:
        """Store the site's model, if any area's has changed."""
        if not (new := list(self._unsaved.values())):
            return
        saved = SavedModel(
            fitted_at=datetime.now(UTC),
            window_start=from_nanoseconds(min(model.window_start for model in new)),
            window_end=from_nanoseconds(max(model.window_end for model in new)),
            frames=max(model.frames for model in new),
            rank=sum(self._ranks.values()),
            reason=next((m.reason for m in new if m.reason != "scheduled"), "scheduled"),
            payload=_pack(self._payloads),
            key=self._next_key,
        )
        self._unsaved, self._next_key = {}, uuid4()
        self._record(saved)

    def forget(self) -> None:
        self.save()
        self.keys, self._payloads, self._ranks = {}, {}, {}

    def restore(self, areas: Iterable[Area], saved: SavedModel) -> list[str]:
        """Give each area its stored model, and say why any has none."""
        restored, misfits = restore(areas, saved.payload)
        for area, (model, payload) in restored.items():
            self._hold(area, model, payload, saved.key)
        return misfits

    def _hold(self, area: Area, model: Model, payload: bytes, key: UUID) -> None:
        self.keys[area], self._payloads[area.name] = key, payload
        self._ranks[area.name] = model.rank


def restore(
    areas: Iterable[Area], payload: bytes
) -> tuple[dict[Area, tuple[Model, bytes]], list[str]]:
    """Install a site's stored model. Gives each area's part of it, and why any has none."""
    payloads, restored, misfits = _unpack(payload), {}, []
    for area in areas:
        try:
            if area.name not in payloads:
                raise InputError("no model was stored for this area")
            area.detector.install(model := Model.from_bytes(payloads[area.name]))
            restored[area] = model, payloads[area.name]
        except InputError as misfit:
            misfits.append(area.label(str(misfit)))
    return restored, misfits


def _pack(payloads: Mapping[str, bytes]) -> bytes:
    if payloads.keys() == {""}:
        return payloads[""]
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(_INDEX, json.dumps(list(payloads)))
        for place, payload in enumerate(payloads.values()):
            archive.writestr(str(place), payload)
    return buffer.getvalue()


def _unpack(payload: bytes) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(payload)) as archive:
            names = json.loads(archive.read(_INDEX))
            return {name: archive.read(str(place)) for place, name in enumerate(names)}
    except (KeyError, EOFError, OSError, RuntimeError, ValueError, zipfile.BadZipFile):
        return {"": payload}  # of a site without areas, or damaged: Model.from_bytes tells which
