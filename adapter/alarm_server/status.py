"""The status variables, for clients that read tags and know nothing of conditions."""

from dataclasses import dataclass
from datetime import UTC

from asyncua import ua
from asyncua.common.node import Node
from asyncua.server.server import Server
from asyncua.ua.status_codes import StatusCodes

NAMESPACE = "urn:nullwatch:alarms"
INDEX = 2  # of that namespace, the only one that we register
_HEARTBEAT_WRAP = 2**32
# In the order of writing, so that whoever reacts to `Active` finds the details in place.
_TYPES = {
    "Message": ua.VariantType.String,
    "Verdict": ua.VariantType.String,
    "Score": ua.VariantType.Double,
    "Active": ua.VariantType.Boolean,
    "Heartbeat": ua.VariantType.UInt32,
}


@dataclass(frozen=True, slots=True)
class Summary:
    """What the status variables say after one frame."""

    active: bool
    score: float
    verdict: str
    message: str


def node_id(path: str) -> ua.NodeId:
    return ua.NodeId(ua.String(path), ua.Int16(INDEX))


def browse_name(name: str) -> ua.QualifiedName:
    return ua.QualifiedName(name, INDEX)


async def add_status(server: Server, site: Node) -> None:
    """Until the first frame the variables have no value, which is not the same as no alarm."""
    folder = await site.add_object(node_id("Status"), browse_name("Status"))
    waiting = ua.DataValue(
        StatusCode=ua.StatusCode(ua.UInt32(StatusCodes.BadWaitingForInitialData))
    )
    for name, kind in _TYPES.items():
        blank = ua.Variant(ua.get_default_value(kind), kind)
        node = await folder.add_variable(node_id(f"Status.{name}"), browse_name(name), blank)
        await server.write_attribute_value(node.nodeid, waiting)


async def write_status(server: Server, summary: Summary, frames: int) -> None:
    heartbeat = frames % _HEARTBEAT_WRAP
    values = (summary.message, summary.verdict, summary.score, summary.active, heartbeat)
    for (name, kind), value in zip(_TYPES.items(), values, strict=True):
        await write(server, f"Status.{name}", ua.Variant(value, kind))


async def write(server: Server, path: str, value: ua.Variant) -> None:
    now = ua.DateTime.now(UTC)
    stamped = ua.DataValue(value, SourceTimestamp=now, ServerTimestamp=now)
    await server.write_attribute_value(node_id(path), stamped)
