"""The real command in a process of its own, and its historian as any SQL client sees it."""

import asyncio
import sqlite3
import sys
from contextlib import asynccontextmanager, closing

COMMAND = (sys.executable, "-c", "from nullwatch.sidecar import main; main()")


@asynccontextmanager
async def started(*arguments):
    """A running command, with its two output streams as one. It never outlives the test."""
    process = await asyncio.create_subprocess_exec(
        *COMMAND,
        *map(str, arguments),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
            print((await process.communicate())[0].decode())


async def finished(process):
    output, _ = await process.communicate()
    return process.returncode, output.decode()


async def completed(*arguments):
    async with started(*arguments) as process:
        return await finished(process)


def select(folder, query):
    """The rows of a query; none while the historian is still being set up."""
    uri = f"{(folder / 'historian.db').as_uri()}?mode=ro"
    try:
        with closing(sqlite3.connect(uri, uri=True)) as connection:
            return connection.execute(query).fetchall()
    except sqlite3.OperationalError as error:
        if "no such table" in str(error) or "unable to open" in str(error):
            return []
        raise
