"""Where the outcome of each frame goes: one small protocol, and the outputs that follow it."""

import logging
from dataclasses import dataclass
from datetime import datetime
from math import isnan
from typing import Protocol
from uuid import UUID

from nullwatch.adapter import WriteBack
from nullwatch.adapter.alarm_server import AlarmServer, Summary
from nullwatch.telemetry import Alarm, Judgement, Verdict

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Status:
    """How the site stands after one frame."""

    time: datetime
    judgement: Judgement
    progress: float  # of the warm-up, from 0 to 1
    learning: str  # what to call a verdict of `learning`, with its cause
    alarm: Alarm | None  # the open `suspicious` or `inconsistent` episode
    changes: tuple[Alarm, ...]  # alarms of any kind that this frame opened, changed or ended


class AlarmOutput(Protocol):
    """Told of every frame. It must never block: slow work belongs in a task of its own."""

    def show(self, status: Status) -> None: ...


class NodeOutput:
    """Shows the status on the nodes of one `[[alarms.write]]` table."""

    def __init__(self, write_back: WriteBack) -> None:
        self._write_back = write_back

    def show(self, status: Status) -> None:
        self._write_back.show(status.alarm is not None, _score(status), _message(status))


class ServerOutput:
    """Shows the status on the variables of our own OPC UA server."""

    def __init__(self, server: AlarmServer) -> None:
        self._server = server

    def show(self, status: Status) -> None:
        active, verdict = status.alarm is not None, status.judgement.verdict
        self._server.show(Summary(active, _score(status), str(verdict), str(_message(status))))


def _score(status: Status) -> float:
    """An EMS may show NaN as a fault of its own; the message says why there is no score."""
    return 0.0 if isnan(status.judgement.score) else float(status.judgement.score)


def _message(status: Status) -> str:
    if status.alarm:
        return f"{status.alarm.kind}: {status.alarm.explanation}"
    if status.judgement.verdict is Verdict.LEARNING:
        return status.learning
    return Verdict.UNSCORED if status.judgement.verdict is Verdict.UNSCORED else Verdict.OK


class LogOutput:
    """Logs one line when learning begins, one when an alarm opens and one when it ends."""

    def __init__(self) -> None:
        self._announced: set[UUID] = set()
        self._learning = ""

    def show(self, status: Status) -> None:
        if status.judgement.verdict is Verdict.OK:
            self._learning = ""
        elif status.judgement.verdict is Verdict.LEARNING and status.learning != self._learning:
            self._learning = status.learning
            log.info("%s: %.0f%% of the warm-up is done", status.learning, 100 * status.progress)
        for alarm in status.changes:
            if alarm.ended_at:
                self._announced.discard(alarm.key)
                lasted = (alarm.ended_at - alarm.started_at).total_seconds()
                log.info("alarm ended (%s) after %.1f s", alarm.kind, lasted)
            elif alarm.key not in self._announced:
                self._announced.add(alarm.key)
                log.warning("alarm (%s): %s", alarm.kind, alarm.explanation)
