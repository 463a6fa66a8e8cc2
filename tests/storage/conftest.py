import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from uuid import uuid4

import pytest

from nullwatch.storage import Historian, HistorianSettings
from tests.loopback import free_port


@pytest.fixture(scope="session")
def postgresql():
    """The address of a throwaway server on loopback."""
    pytest.importorskip("psycopg")
    initdb = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    if not initdb or os.name != "posix":
        pytest.skip("PostgreSQL is not installed")
    user = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [Path(initdb).with_name(program), "-D", "data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "--username=tester", "--auth=trust", "--encoding=UTF8", "--no-locale", "-N")
        run("pg_ctl", "start", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k '' -F")
        yield f"postgresql://tester@127.0.0.1:{port}"
        run("pg_ctl", "stop", "-m", "immediate")


@pytest.fixture
def file_settings(tmp_path):
    return HistorianSettings.model_validate({}, context={"folder": tmp_path})


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request, file_settings):
    if request.param == "sqlite":
        return file_settings
    server, schema = request.getfixturevalue("postgresql"), f"test_{uuid4().hex}"
    import psycopg

    with psycopg.connect(f"{server}/postgres") as connection:
        connection.execute(f"CREATE SCHEMA {schema}")
    return HistorianSettings(url=f"{server}/postgres?options=-csearch_path%3D{schema}")


@pytest.fixture
def historian(settings):
    with Historian(settings, "north") as historian:
        yield historian
