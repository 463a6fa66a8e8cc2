"""What the demo says. Every figure in it is read from the emulator or the sidecar."""

import asyncio
from collections.abc import Callable
from statistics import median
from time import monotonic

from rich.progress import BarColumn, Progress, TaskProgressColumn

from nullwatch.emulator import Emulator
from nullwatch.sidecar.demo.attacker import Attacker, Truth
from nullwatch.sidecar.outputs import Status
from nullwatch.sidecar.terminal import console, say
from nullwatch.telemetry import NullwatchError, Verdict

WARMUP = 400  # frames, like all the lengths here
QUIET = 50
ATTACK = 50
PAUSE = 200  # between later attacks: time to read, and clean frames for a refit
PATIENCE = 250  # for an alarm or a node to change, before the story says that it did not
LONGEST_LEARNING = 10 * WARMUP

Scene = list[tuple[Status, Truth]]


class Story:
    """An alarm output that narrates. It moves the grid on by one frame for each that is judged."""

    def __init__(self, emulator: Emulator[Truth], attacker: Attacker) -> None:
        self.attacks = self.caught = 0
        self._emulator = emulator
        self._attacker = attacker
        self._began = monotonic()
        self._judged = asyncio.Event()

    def show(self, status: Status) -> None:
        self._status = status
        self._judged.set()

    async def tell(self, endless: bool) -> None:
        await self._learn()
        await self._quiet(QUIET)
        await self._attack()
        while endless:
            say()
            await self._quiet(PAUSE)
            await self._attack()

    async def _learn(self) -> None:
        self._say("Learning", f"from {WARMUP} frames, with no model of the network.")
        columns = (" " * 19, BarColumn(), TaskProgressColumn())
        with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
            task, quarters = bar.add_task("", total=1), 0
            for _ in range(LONGEST_LEARNING):
                status, _truth = await self._next_frame()
                bar.update(task, completed=status.progress)
                if not console.is_terminal and int(status.progress * 4) > quarters:
                    quarters = int(status.progress * 4)
                    self._say("Learning", f"{quarters / 4:.0%}")
                if status.judgement.verdict not in (Verdict.LEARNING, Verdict.UNSCORED):
                    return
        raise NullwatchError("no model could be learned; try a smaller --case or a quieter machine")

    async def _quiet(self, frames: int) -> None:
        scene = await self._play(frames)
        if any(status.alarm for status, _ in scene):
            self._say("Alarm", "with no attack under way: a false alarm.", "yellow")
            await self._play(PATIENCE, until=lambda status: not status.alarm)
            return
        scores = [s.judgement.score for s, _ in scene if s.judgement.verdict is Verdict.OK]
        usual = f" The score is about {median(scores):.2f}; the limit is 1." if scores else ""
        self._say("Quiet", f"{frames} honest frames, and no alarm.{usual}", "green")

    async def _attack(self) -> None:
        already_open = self._status.alarm
        self._attacker.attacking = True
        self.attacks += 1
        await self._next_frame()
        shift = self._emulator.truth.state_shift
        self._say("Attack", f"False data moves the EMS's bus angles by {shift:.1%}.", "yellow")
        scene = await self._play(ATTACK, until=lambda status: status.alarm is not None)
        self._tell_chi_squared(scene)
        alarm = self._status.alarm
        if alarm and not already_open:
            self.caught += 1
            score = f"score {alarm.peak_score:.1f}, after {len(scene)} frames"
            self._say("ALARM", f"{alarm.kind}, {score}. {alarm.explanation}", "bold red")
            await self._tell_node(True)
            scene += await self._play(ATTACK - len(scene))
        else:
            self._say("Missed", "nullwatch raised no new alarm.", "yellow")
        self._attacker.attacking = False
        self._tell_tally(scene)
        if alarm:
            await self._clear()

    async def _clear(self) -> None:
        await self._play(PATIENCE, until=lambda status: not status.alarm)
        if self._status.alarm:
            self._say("Alarm", "is still open.", "yellow")
            return
        self._say("Cleared", "The alarm has ended, and the episode is in the historian.", "green")
        await self._tell_node(False)

    def _tell_chi_squared(self, scene: Scene) -> None:
        usual = median(truth.chi_squared for _, truth in scene)
        limit = scene[0][1].chi_squared_limit
        sees = "sees nothing" if usual <= limit else "sees it too"
        self._say("Chi-squared", f"The EMS's test {sees}: {usual:.1f}, its limit is {limit:.1f}.")

    def _tell_tally(self, scene: Scene) -> None:
        ours = sum(status.judgement.verdict.alarming for status, _ in scene)
        theirs = sum(truth.chi_squared > truth.chi_squared_limit for _, truth in scene)
        tally = f"Of {len(scene)} forged frames, nullwatch flagged {ours} and chi-squared {theirs}"
        self._say("Attack ends", f"{tally} (it flags 1% of honest ones).")

    async def _tell_node(self, expected: bool) -> None:
        for _ in range(PATIENCE):
            if (active := (await self._emulator.alarm_nodes()).active) == expected:
                break
            await self._next_frame()
        self._say("OPC UA", f"FDIA.Active on the EMS's server reads {str(active).lower()}.")

    async def _play(self, frames: int, until: Callable[[Status], bool] = lambda _: False) -> Scene:
        scene: Scene = []
        while len(scene) < frames and not (scene and until(scene[-1][0])):
            scene.append(await self._next_frame())
        return scene

    async def _next_frame(self) -> tuple[Status, Truth]:
        await self._judged.wait()
        status, truth = self._status, self._emulator.truth
        await self._emulator.advance()
        self._judged.clear()  # a status that came meanwhile is of the frame before
        return status, truth

    def _say(self, heading: str, text: str, style: str = "") -> None:
        say(f"{monotonic() - self._began:5.1f} s {heading:12}{text}", style)
