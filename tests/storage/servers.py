"""Throwaway PostgreSQL servers on loopback."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.loopback import free_port


def program(name):
    initdb = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    if not initdb or os.name != "posix":
        pytest.skip("PostgreSQL is not installed")
    return Path(initdb).resolve().with_name(name)


class Server:
    def __init__(self, folder, user):
        self.port = free_port()
        self.url = f"postgresql://tester@127.0.0.1:{self.port}"
        self._folder, self._user = folder, user
        self._replicas = []

    def run(self, name, *arguments, check=True):
        command = [program(name), "-D", f"data-{self.port}", *arguments]
        subprocess.run(command, user=self._user, cwd=self._folder, check=check, capture_output=True)

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k '' -F"
        self.run("pg_ctl", "start", "-l", f"log-{self.port}", "-o", options)

    def stop(self):
        """With no checkpoint and no goodbye, as in a crash."""
        self.run("pg_ctl", "stop", "-m", "immediate", check=False)

    def replica(self):
        replica = Server(self._folder, self._user)
        self._replicas.append(replica)
        replica.run("pg_basebackup", "-d", f"{self.url}/postgres", "-R", "-N", "-c", "fast")
        replica.start()
        return replica

    def promote(self):
        self.run("pg_ctl", "promote")

    def close(self):
        for server in (*self._replicas, self):
            server.stop()


@contextmanager
def cluster():
    program("initdb")
    user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        server = Server(folder, user)
        server.run("initdb", "-U", "tester", "--auth=trust", "--encoding=UTF8", "--no-locale", "-N")
        try:
            server.start()
            yield server
        finally:
            server.close()
