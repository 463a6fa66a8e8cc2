"""The real command in a process of its own, and its historian as any SQL client sees it."""

import asyncio
import multiprocessing
import sqlite3
import sys
from contextlib import asynccontextmanager, closing

from nullwatch.sidecar import main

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


@asynccontextmanager
async def forked(*arguments):
    """A running command that spends no time on imports. Leaving the block kills it outright."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["nullwatch.sidecar.service", "nullwatch.adapter.modbus.source"])
    process = context.Process(target=main, args=([*map(str, arguments)],))
    await asyncio.to_thread(process.start)
    try:
        yield process
    finally:
        process.kill()
        await asyncio.to_thread(process.join)


async def logged(process, words, within=60):
    """Read the output up to the next line that holds these words."""
    async with asyncio.timeout(within):
        while words not in (line := (await process.stdout.readline()).decode()):
            assert line, f"the command ended without saying {words!r}"
            print(line, end="")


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
