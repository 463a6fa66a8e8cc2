"""OPC UA point lists, and the text form of a node id."""

import re
from base64 import b64decode
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote
from uuid import UUID

from nullwatch.adapter.files.points import PointList, Row, read_point_list
from nullwatch.adapter.files.table import quote

_NODE = re.compile(r"(?:ns=([0-9]{1,5}); *|nsu=([^;]+); *)?([isgb])=(.+)")
LAST_NAMESPACE = 2**16 - 1
LAST_NUMBER = 2**32 - 1
LAST_ELEMENT = 2**31 - 1
WHOLE = -1  # in place of an element, for a node that holds one number


@dataclass(frozen=True, slots=True)
class Node:
    """A node id. A namespace given by URI has no index until a server is asked."""

    namespace: int | str
    identifier: int | str | UUID | bytes
    text: str = field(default="", compare=False)

    def index_in(self, namespaces: list[str]) -> int | None:
        if isinstance(self.namespace, int):
            return self.namespace
        # The standard escapes ";" and "%" in a URI, but people paste URIs as they see them.
        spellings = (self.namespace, unquote(self.namespace))
        return next((namespaces.index(uri) for uri in spellings if uri in namespaces), None)


def parse_node(text: str) -> Node:
    """Read "ns=2;s=Name", "ns=2;i=7" or "nsu=URI;s=Name". ValueError carries the remedy."""
    problem = ValueError(
        f"{quote(text)} is not a node id; write ns=2;s=Name, ns=2;i=1001 or nsu=URI;s=Name"
    )
    if not (match := _NODE.fullmatch(text.strip())) or int(match[1] or 0) > LAST_NAMESPACE:
        raise problem
    index, uri, kind, name = match.groups()
    try:
        return Node(uri or int(index or 0), _identifier(kind, name), text.strip())
    except ValueError:
        raise problem from None


def read_points(path: Path) -> tuple[PointList, list[tuple[Node, int]]]:
    """Each point's node and element."""
    return read_point_list(path, ("node", "element"), ("node",), _point)


def _identifier(kind: str, name: str) -> int | str | UUID | bytes:
    match kind:
        case "s":
            return name
        case "g":
            return UUID(name)
        case "b":
            return b64decode(name, validate=True)
    if not 0 <= int(name) <= LAST_NUMBER:
        raise ValueError(name)
    return int(name)


def _point(row: Row) -> tuple[Node, int]:
    if not row["node"]:
        row.complain("node", "is empty; give a node id, as ns=2;s=Name")
    node = row.parse("node", parse_node, Node(0, 0))
    return node, row.whole_number("element", LAST_ELEMENT, WHOLE)
