"""Running the Node.js servers in this folder."""

import os
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

START_WITHIN = 120  # seconds; node-opcua makes its keys first


@contextmanager
def serving(node, script, folder, *arguments):
    """Run a script from when it prints `ready`, and give the file that holds what it prints."""
    log = folder / f"{script}.log"
    command = [node, Path(__file__).parent / script, *map(str, arguments)]
    environment = os.environ | {"XDG_CONFIG_HOME": str(folder)}  # node-opcua's default key store
    with (
        log.open("w") as output,
        subprocess.Popen(command, stdout=output, stderr=output, env=environment) as server,
    ):
        try:
            deadline = time.monotonic() + START_WITHIN
            while "ready" not in log.read_text().splitlines():
                assert server.poll() is None, log.read_text()
                assert time.monotonic() < deadline, log.read_text()
                time.sleep(0.05)
            yield log
        finally:
            server.kill()
