"""An emulated grid under attack on cue, with a syslog collector that hears what is announced."""

import asyncio
import re
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from uuid import UUID

import numpy as np

from nullwatch.emulator import Emulator
from nullwatch.sidecar.demo.attacker import Attacker
from nullwatch.sidecar.sources import channels_of, open_site
from nullwatch.sidecar.tasks import running
from nullwatch.sidecar.watch import Watch
from nullwatch.storage import Historian
from nullwatch.telemetry import Frame, Quality
from tests.end_to_end.proxy import Proxy

BLATANT = 0.25  # a state shift that no model misses: these tests try the service, not the detector
PERIOD = timedelta(milliseconds=20)
WARMUP = 600
DETECTION = {"warmup": WARMUP, "refresh": 100, "adopt_after": "never"}


@dataclass
class Post(asyncio.DatagramProtocol):
    """One sidecar's ends of the plant: its line to the RTU, and its collector."""

    line: Proxy
    heard: list = field(default_factory=list)  # of (kind, action, key)

    def datagram_received(self, data, _):
        kind, action, key = re.search(rb"\|(\w+):(\w+)\|.*externalId=(\S+)", data).groups()
        self.heard.append((kind.decode(), action.decode(), UUID(key.decode())))

    def keys(self, action, attacks=True):
        return [
            k for kind, a, k in self.heard if a == action and (kind != "data_quality") == attacks
        ]


@dataclass
class Plant:
    attacker: Attacker
    emulator: Emulator
    history: np.ndarray

    def teach(self, site_file):
        """Fill the historian as a finished warm-up would, without the wait."""
        (site, sources), records = open_site(site_file), []
        watch = Watch(site, channels_of(sources), records.append)
        began = datetime.now(UTC) - WARMUP * PERIOD
        good = np.full(self.history.shape[1], Quality.GOOD, np.uint8)
        for index, values in enumerate(self.history):
            watch.judge(Frame(began + index * PERIOD, values, good))
        watch.install(watch.detector.plan_refit().run())
        with Historian(site.historian, site.name) as historian:
            historian.write(records)

    @asynccontextmanager
    async def post(self, folder, top=""):
        """Write `folder`/site.toml, with `top` after its first keys."""
        async with Proxy(self.emulator.modbus_port) as line:
            post, loop = Post(line), asyncio.get_running_loop()
            collector, _ = await loop.create_datagram_endpoint(lambda: post, ("127.0.0.1", 0))
            port = collector.get_extra_info("sockname")[1]
            site = self.emulator.write_site(folder, "grid", DETECTION)
            text = site.read_text().replace(
                self.emulator.modbus_url, f"modbus://127.0.0.1:{line.port}"
            )
            text = text.replace("[[source]]", f"{top}\n[[source]]")
            site.write_text(f'{text}\n[[alarms.syslog]]\nurl = "udp://127.0.0.1:{port}"\n')
            try:
                yield post
            finally:
                collector.close()


@asynccontextmanager
async def plant():
    """All channels are on Modbus, which spares each start of a sidecar the import of asyncua."""
    attacker = Attacker("14", BLATANT)
    history = attacker.take(WARMUP).recording.values.astype(np.float32).astype(float)
    async with Emulator(attacker, PERIOD, split=1) as emulator, running(emulator.run()):
        yield Plant(attacker, emulator, history)
