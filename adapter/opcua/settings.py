"""The site file's tables for an OPC UA source, and for alarm nodes on its server."""

from datetime import timedelta
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from nullwatch.adapter.opcua.points import Node, parse_node
from nullwatch.adapter.settings import ServerSettings, Timeout
from nullwatch.telemetry.settings import Section

# In the order of writing, so that whoever reacts to `active` finds the details in place.
ROLES = ("message", "score", "active", "heartbeat")

NodeText = Annotated[str, AfterValidator(lambda text: parse_node(text).text)]


class OpcUaSettings(ServerSettings):
    """An OPC UA server."""

    scheme = "opc.tcp"
    default_port = 4840

    timeout: Timeout = timedelta(seconds=5)


class WriteBackSettings(Section):
    """The only nodes that nullwatch may write on a source's server."""

    source: str
    active: NodeText | None = None
    score: NodeText | None = None
    message: NodeText | None = None
    heartbeat: NodeText | None = None

    @property
    def nodes(self) -> dict[str, Node]:
        return {role: parse_node(text) for role in ROLES if (text := getattr(self, role))}

    @model_validator(mode="after")
    def _check_nodes(self) -> Self:
        if not self.nodes:
            raise ValueError(f"names no node; give one or more of: {', '.join(sorted(ROLES))}")
        if len(set(self.nodes.values())) < len(self.nodes):
            raise ValueError("names one node twice; give each key a node of its own")
        return self
