"""A bad network between a client and a server, both on loopback."""

import asyncio
from contextlib import asynccontextmanager, suppress

from tests.loopback import eventually, free_port

FAULTS = ("drop", "stall", "late", "restart")


class Proxy:
    """Passes bytes both ways, whatever the protocol, until told to misbehave."""

    def __init__(self, server_port):
        self.port, self.replies = free_port(), 0
        self._server_port = server_port
        self._fault, self._struck, self._over = None, asyncio.Event(), asyncio.Event()
        self._relays = set()

    async def __aenter__(self):
        await self._listen()
        return self

    async def __aexit__(self, *_):
        await self._vanish()

    @asynccontextmanager
    async def suffering(self, fault):
        """Wait for the fault to strike. No whole reply then passes until the block ends.

        drop: a reply is torn in half, and its connection reset.
        stall: a connection falls silent for good, as over a pulled cable.
        late: replies are held back, and then delivered.
        restart: all connections close, and the port refuses new ones.
        """
        self._fault, self._struck, self._over = fault, asyncio.Event(), asyncio.Event()
        await (self._vanish() if fault == "restart" else eventually(self._struck.is_set, 60))
        yield
        self._fault = None
        self._over.set()
        if fault == "restart":
            await self._listen()

    async def _listen(self):
        self._listener = await asyncio.start_server(self._accept, "127.0.0.1", self.port)

    async def _vanish(self):
        self._listener.close()
        for relay in self._relays:
            relay.cancel()
        await asyncio.gather(*self._relays, return_exceptions=True)

    def _accept(self, requests, client):
        relay = asyncio.create_task(self._relay(requests, client))
        self._relays.add(relay)
        relay.add_done_callback(self._relays.discard)
        relay.add_done_callback(lambda _: client.transport.abort())

    async def _relay(self, requests, client):
        with suppress(OSError):  # the server itself may be down
            replies, server = await asyncio.open_connection("127.0.0.1", self._server_port)
            ways = [
                asyncio.create_task(self._pass_requests(requests, server)),
                asyncio.create_task(self._pass_replies(replies, client)),
            ]
            try:
                await asyncio.wait(ways, return_when=asyncio.FIRST_COMPLETED)
            finally:
                server.transport.abort()
                for way in ways:
                    way.cancel()

    async def _pass_requests(self, requests, server):
        with suppress(OSError):
            while request := await requests.read(2**16):
                server.write(request)

    async def _pass_replies(self, replies, client):
        with suppress(OSError):
            while reply := await replies.read(2**16):
                if self._fault:
                    self._struck.set()
                if self._fault in ("drop", "restart"):
                    client.write(reply[: len(reply) // 2])
                    return
                if self._fault == "stall":
                    await asyncio.Future()  # until the client hangs up
                if self._fault == "late":
                    await self._over.wait()
                client.write(reply)
                self.replies += 1
