"""Sets the demo up, runs it, and says what it left behind."""

import asyncio
import os
import shlex
import subprocess
from contextlib import AsyncExitStack, suppress
from datetime import timedelta
from itertools import count
from pathlib import Path

from nullwatch.emulator import Emulator, PortError
from nullwatch.sidecar.demo.attacker import Attacker, Truth
from nullwatch.sidecar.demo.story import WARMUP, Story
from nullwatch.sidecar.service import serve
from nullwatch.sidecar.tasks import running
from nullwatch.sidecar.terminal import say
from nullwatch.storage import Historian, HistorianSettings

PERIOD = timedelta(milliseconds=40)
USUAL_PORTS = (5020, 4840)  # Modbus and OPC UA, as in the example site file
DETECTION = {"warmup": WARMUP, "refresh": 200}
QUERY = "SELECT kind, started_at, ended_at, peak_score, suspects FROM alarms"


async def run_demo(case: str, folder: Path, duration: float | None) -> None:
    """Tell the story once, or go on with further attacks for `duration` seconds."""
    attacker = Attacker(case)
    async with AsyncExitStack() as stack:
        emulator = await _start_emulator(stack, attacker)
        site_file = emulator.write_site(folder, _unused_site_name(folder), DETECTION)
        say(
            f"Case {case}: {len(attacker.channels)} meters, read {1 / PERIOD.total_seconds():g} "
            f"times a second from {emulator.modbus_url} and {emulator.opcua_url}."
        )
        say()
        story = Story(emulator, attacker)
        # A stop ends the story early, and what it left is still worth a look.
        with suppress(TimeoutError, asyncio.CancelledError):
            async with running(serve(site_file, [story])):
                await asyncio.wait_for(story.tell(endless=duration is not None), duration)
    _say_farewell(story, site_file)


async def _start_emulator(stack: AsyncExitStack, attacker: Attacker) -> Emulator[Truth]:
    try:
        return await stack.enter_async_context(Emulator(attacker, PERIOD, *USUAL_PORTS))
    except PortError:
        return await stack.enter_async_context(Emulator(attacker, PERIOD))


def _unused_site_name(folder: Path) -> str:
    """Each run is a site of its own, so it learns afresh and deletes nothing of an earlier one."""
    settings = HistorianSettings.model_validate({}, context={"folder": folder})

    def is_used(name: str) -> bool:
        if not (settings.path and settings.path.is_file() and settings.path.stat().st_size):
            return False
        with Historian(settings, name, create=False) as historian:
            return bool(historian.events(limit=1))

    names = ("demo" if run == 1 else f"demo-{run}" for run in count(1))
    return next(name for name in names if not is_used(name))


def _say_farewell(story: Story, site_file: Path) -> None:
    typed = subprocess.list2cmdline if os.name == "nt" else shlex.join
    say()
    say(f"Caught {story.caught} of {story.attacks} attacks. Every frame and alarm is in SQL. Try:")
    say("  " + typed(["sqlite3", str(site_file.with_name("historian.db")), QUERY]), "bold")
    say("  " + typed(["nullwatch", "alarms", str(site_file)]), "bold")
