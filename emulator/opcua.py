"""The emulated EMS: read-only measurements, and writable alarm nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from math import isnan
from typing import Any

import numpy as np

from nullwatch.emulator.ports import PortError, check_port
from nullwatch.telemetry import Channel, Floats

NAMESPACE = "urn:example:ems"
FOLDER_SIZE = 100  # asyncua takes quadratic time to fill one folder
ALARM_NODES = {  # key in the site file: identifier, data type, first value
    "active": ("FDIA.Active", "Boolean", False),
    "score": ("FDIA.Score", "Float", 0.0),
    "message": ("FDIA.Message", "String", ""),
    "heartbeat": ("FDIA.Heartbeat", "UInt32", 0),
}


@dataclass(frozen=True, slots=True)
class AlarmNodes:
    """What the EMS's operator would see."""

    active: bool
    score: float
    message: str
    heartbeat: int


def identifier(channel: Channel) -> str:
    """A channel's node, kept apart from the alarm nodes whatever its name."""
    return f"Grid.{channel.name}"


class Ems:
    """An OPC UA server that answers reads from the latest frame.

    A value is wrapped only when it is read or subscribed to, so a new frame costs next to nothing.
    asyncua is slow to import, and a run that is written to a file never needs it.
    """

    def __init__(self, channels: Sequence[Channel], host: str, port: int) -> None:
        self.host, self.port = host, port
        self._channels = channels
        self._subscribers: list[dict[int, Any]] = []  # asyncua's own, for each channel
        self.show(np.full(len(channels), np.nan))

    def show(self, values: Floats) -> None:
        self._values, self._time = values.tolist(), datetime.now(UTC)

    async def notify(self) -> None:
        """Tell subscribers of the latest frame: asyncua does so by itself only after a write."""
        for index, subscribers in enumerate(self._subscribers):
            if subscribers:
                for handle, deliver in list(subscribers.items()):
                    await deliver(handle, self._data_value(index))

    async def alarm_nodes(self) -> AlarmNodes:
        return AlarmNodes(**{key: await node.read_value() for key, node in self._alarms.items()})

    async def start(self) -> None:
        from asyncua import ua
        from asyncua.server.server import Server

        check_port("OPC UA", self.host, self.port)  # before the seconds that the nodes take
        self._ua: Any = ua
        server = self._server = Server()
        await server.init()
        server.set_server_name("nullwatch emulator")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        # Left alone, asyncua makes "admin" an administrator, whatever the password.
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        server.allow_remote_admin(False)
        self._namespace = await server.register_namespace(NAMESPACE)
        await self._add_measurements()
        await self._add_alarm_nodes()
        port = check_port("OPC UA", self.host, self.port)
        server.set_endpoint(f"opc.tcp://{self.host}:{port}")
        try:
            await server.start()
        except OSError as error:
            raise PortError("OPC UA", self.host, port, "just taken") from error
        self.port = port

    async def stop(self) -> None:
        await self._server.stop()

    def _named(self, node: str, name: str) -> tuple[Any, Any]:
        return self._ua.NodeId(node, self._namespace), self._ua.QualifiedName(name, self._namespace)

    async def _add_measurements(self) -> None:
        server = self._server
        folder = grid = await server.nodes.objects.add_folder(*self._named("Grid", "Grid"))
        for index, channel in enumerate(self._channels):
            if len(self._channels) > FOLDER_SIZE and index % FOLDER_SIZE == 0:
                group = f"Group{index // FOLDER_SIZE + 1}"
                folder = await grid.add_folder(*self._named(group, group))
            node = await folder.add_variable(*self._named(identifier(channel), channel.name), 0.0)
            server.set_attribute_value_callback(node.nodeid, partial(self._data_value, index))
            value = server.iserver.aspace[node.nodeid].attributes[self._ua.AttributeIds.Value]
            self._subscribers.append(value.datachange_callbacks)

    async def _add_alarm_nodes(self) -> None:
        folder = await self._server.nodes.objects.add_folder(*self._named("FDIA", "FDIA"))
        self._alarms = {}
        for key, (node, data_type, value) in ALARM_NODES.items():
            self._alarms[key] = await folder.add_variable(
                *self._named(node, key.capitalize()), value, self._ua.VariantType[data_type]
            )
            await self._alarms[key].set_writable()

    def _data_value(self, index: int, *_: object) -> Any:
        ua, value = self._ua, self._values[index]
        return ua.DataValue(
            ua.Variant() if isnan(value) else ua.Variant(value, ua.VariantType.Double),
            ua.StatusCode(ua.StatusCodes.BadNoCommunication if isnan(value) else 0),
            SourceTimestamp=self._time,
            ServerTimestamp=self._time,
        )
