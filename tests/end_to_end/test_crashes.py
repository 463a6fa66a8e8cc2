"""The promise that holds after kill -9."""

import asyncio
import random
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from nullwatch.sidecar.site_file import load_site
from nullwatch.storage import Historian
from tests.end_to_end.plant import plant
from tests.end_to_end.processes import completed, forked, select
from tests.loopback import eventually

KILLS = 20
EARLY_KILLS = 0.3  # the share that strikes during start-up and recovery
FRAMES = "SELECT time, verdict FROM verdicts ORDER BY time"


async def polls(post, count):
    goal = post.line.replies + count
    await eventually(lambda: post.line.replies >= goal, within=60)


async def test_twenty_kills_lose_no_alarm_and_at_most_a_second_of_frames(tmp_path):
    chance, site, lives = random.Random(5), tmp_path / "site.toml", []
    async with plant() as grid, grid.post(tmp_path) as post:
        grid.teach(site)
        async with forked("run", site):
            await polls(post, 2)
            status, refusal = await completed("run", site)
            assert status == 2
            assert "already watching site 'grid'" in refusal
            grid.attacker.attacking = True
            await eventually(lambda: post.keys("raised"))
        learned = datetime.now(UTC)

        for _ in range(KILLS):
            born = datetime.now(UTC)
            async with forked("run", site) as sidecar:
                if chance.random() < EARLY_KILLS:
                    await asyncio.sleep(chance.uniform(0, 0.3))
                else:
                    await polls(post, 2)
                    grid.attacker.attacking = chance.random() < 0.5
                    await polls(post, chance.randint(1, 20))
                    lives.append((born, datetime.now(UTC)))
                    await asyncio.sleep(chance.uniform(0, 0.02))
                assert sidecar.is_alive()

        grid.attacker.attacking = False
        async with forked("run", site) as sidecar:
            await polls(post, 2)
            await eventually(
                lambda: not select(tmp_path, "SELECT 1 FROM alarms WHERE ended_at IS NULL")
            )
            sidecar.terminate()
            await asyncio.to_thread(sidecar.join)
            assert sidecar.exitcode == 0

    assert select(tmp_path, "PRAGMA integrity_check") == [("ok",)]
    assert select(tmp_path, "PRAGMA foreign_key_check") == []
    frames = [(datetime.fromisoformat(time), verdict) for time, verdict in select(tmp_path, FRAMES)]
    assert len(dict(frames)) == len(frames)
    assert "learning" not in {verdict for time, verdict in frames if time > learned}
    for born, killed in lives:
        since = max(born, killed - timedelta(seconds=1))
        assert any(since <= time <= killed for time, _ in frames)
    events = select(tmp_path, "SELECT time, kind FROM events")
    assert len(set(events)) == len(events)

    with Historian(load_site(site).historian, "grid", create=False) as historian:
        alarms = [each for each in historian.alarms() if each.kind != "data_quality"]
    raised = post.keys("raised")
    assert len(set(raised)) == len(raised) > 1
    assert set(raised) <= {each.key for each in alarms}
    for later, earlier in pairwise(alarms):
        assert earlier.ended_at <= later.started_at  # no episode was opened twice
    assert alarms[-1].ended_at > learned  # the first one outlived its process
