"""From verdicts on frames to alarms that an operator can act on."""

from collections import Counter
from dataclasses import replace
from datetime import datetime
from uuid import UUID

from nullwatch.telemetry import Alarm, AlarmKind, Judgement, Verdict

SUSPECTS_KEPT = 5
NOTABLE_RISE = 1.25  # a peak is announced anew only when it has grown by this factor

_Account = tuple[Verdict, tuple[str, ...]]  # a verdict, and its first suspect if it has one


class Episodes:
    """Opens an alarm after `on_delay` alarming frames, and ends it after `off_delay` clean ones.

    Frames that could not be judged count for neither, so cutting the telemetry clears no alarm.
    """

    def __init__(self, on_delay: int = 3, off_delay: int = 10) -> None:
        self._on_delay, self._off_delay = on_delay, off_delay
        self.open: Alarm | None = None
        self._forget()

    def _forget(self) -> None:
        self._since: datetime | None = None
        self._quiet_since: datetime | None = None
        self._quiet = 0
        self._peak = 0.0
        self._frames: Counter[Verdict] = Counter()
        self._votes: Counter[_Account] = Counter()
        self._worst: dict[_Account, Judgement] = {}

    def update(
        self, time: datetime, judgement: Judgement, model_key: UUID | None = None
    ) -> Alarm | None:
        """Take one frame's judgement; give the alarm's new state if it opened, changed or ended."""
        if judgement.verdict.alarming:
            return self._alarming(time, judgement, model_key)
        if judgement.verdict is Verdict.UNSCORED:
            return None
        if self.open is None:
            self._forget()
            return None
        self._quiet_since = self._quiet_since or time
        self._quiet += 1
        return self.close(self._quiet_since) if self._quiet >= self._off_delay else None

    def resume(self, alarm: Alarm) -> None:
        """Go on with an alarm that was open when the service last stopped."""
        self._forget()
        self.open = alarm

    def close(self, time: datetime) -> Alarm | None:
        """End the open alarm, if there is one."""
        ended = self.open and replace(self._summary(self.open), ended_at=time)
        self.open = None
        self._forget()
        return ended

    def _alarming(
        self, time: datetime, judgement: Judgement, model_key: UUID | None
    ) -> Alarm | None:
        verdict = judgement.verdict
        self._since = self._since or time
        self._quiet_since, self._quiet = None, 0
        self._frames[verdict] += 1
        self._peak = max(self._peak, judgement.score)
        account = verdict, judgement.suspects[:1]
        self._votes[account] += 1
        if judgement.score >= self._worst.get(account, judgement).score:
            self._worst[account] = judgement

        told = self.open
        if told is None and self._frames.total() < self._on_delay:
            return None
        now = self._summary(
            told or Alarm(AlarmKind.SUSPICIOUS, self._since, "", model_key=model_key)
        )
        same = told and (now.kind, now.suspects[:1]) == (told.kind, told.suspects[:1])
        if told and same and self._peak < NOTABLE_RISE * (told.peak_score or 0):
            return None
        self.open = now
        return now

    def _summary(self, alarm: Alarm) -> Alarm:
        """The alarm as told by the worst of the frames that name the usual suspect.

        An accusation must outlast the on delay too.
        """
        proven = (
            alarm.kind is AlarmKind.INCONSISTENT
            or self._frames[Verdict.INCONSISTENT] >= self._on_delay
        )
        verdict = Verdict.INCONSISTENT if proven else Verdict.SUSPICIOUS
        accounts = [account for account in self._votes if account[0] is verdict]
        if not accounts:
            return alarm
        # By powers of two, so that suspects who are neck and neck do not take turns.
        worst = self._worst[max(accounts, key=lambda account: self._votes[account].bit_length())]
        return replace(
            alarm,
            kind=AlarmKind(worst.verdict.value),
            peak_score=max(self._peak, alarm.peak_score or 0),
            suspects=worst.suspects[:SUSPECTS_KEPT],
            explanation=worst.explanation,
        )
