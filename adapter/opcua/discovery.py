"""Browses a server's numeric variables into a point list."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from urllib.parse import quote

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from nullwatch.adapter.opcua.connection import Connection, connect, content, request
from nullwatch.adapter.opcua.points import Node
from nullwatch.adapter.opcua.security import Credentials
from nullwatch.adapter.opcua.settings import OpcUaSettings
from nullwatch.telemetry import InputError

MOST = 100_000  # nodes visited, and points listed
NUMERIC_TYPES = {*range(ObjectIds.SByte, ObjectIds.Double + 1), ObjectIds.Number}
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e;]")  # ";" splits cells in some locales
_FORMULA_START = re.compile(r"^[\s=+\-@'\"]+")


@dataclass(slots=True)
class _Found:
    node: ua.NodeId
    name: str
    is_variable: bool = False
    units: ua.NodeId | None = None


@dataclass(slots=True)
class Discovery:
    """The rows of a point list, and the number of variables that could not be listed."""

    rows: dict[str, tuple[str, int | None, str]] = field(default_factory=dict)
    passed_over: int = 0

    def add(self, name: str, node: str, element: int | None, unit: str) -> None:
        name = (safe_text(name) or "point") + ("" if element is None else f"[{element}]")
        while name in self.rows:
            name += f"_{len(self.rows) + 1}"
        self.rows[name] = (node, element, safe_text(unit))
        _check_limit(len(self.rows), "points")

    def as_csv(self) -> str:
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(("name", "node", "element", "unit"))
        writer.writerows((name, *row) for name, row in self.rows.items())
        return text.getvalue()


def safe_text(text: str) -> str:
    """A server's text, made fit for a terminal and for a spreadsheet's cell."""
    return _FORMULA_START.sub("", _UNSAFE.sub(" ", text)).strip()


async def discover_points(settings: OpcUaSettings, root: Node) -> Discovery:
    """List what lies below the root. A failed connection raises LinkError."""
    async with connect(settings, Credentials.load(settings), lambda _: None) as connection:
        variables = [each for each in await _walk(connection, root) if each.is_variable]
        values = await connection.read([request(each.node) for each in variables])
        types = await connection.read([request(v.node, AttributeIds.DataType) for v in variables])
        units = iter(await connection.read([request(v.units) for v in variables if v.units]))
    discovery = Discovery()
    for variable, value, declared in zip(variables, values, types, strict=True):
        unit = _unit(content(next(units))) if variable.units else ""
        text = _node_text(variable.node, connection.namespaces)
        elements = list(_elements(content(value), content(declared)))
        if not elements or not text.isprintable() or text != text.strip():
            discovery.passed_over += 1
            continue
        for element in elements:
            discovery.add(variable.name, text, element, unit)
    return discovery


async def _walk(connection: Connection, root: Node) -> list[_Found]:
    found = [await _root(connection, root)]
    seen = {_key(found[0].node)}
    for parent in found:  # grows as we go, so each node gets its shortest path as a name
        async for child in connection.children(parent.node):
            node, name = child.NodeId, child.BrowseName.Name or ""
            if child.ReferenceTypeId.Identifier == ObjectIds.HasProperty:
                if name == "EngineeringUnits":
                    parent.units = node
            elif _key(node) not in seen and _is_plant_data(node):
                seen.add(_key(node))
                path = f"{parent.name}.{name}" if parent.name else name
                found.append(_Found(node, path, child.NodeClass == ua.NodeClass.Variable))
                _check_limit(len(found), "nodes")
    return found


async def _root(connection: Connection, root: Node) -> _Found:
    if (node := connection.resolve(root)) is not None:
        attributes = (AttributeIds.NodeClass, AttributeIds.BrowseName)
        kind, name = map(content, await connection.read([request(node, a) for a in attributes]))
        if kind == ua.NodeClass.Variable:
            return _Found(node, name.Name or "", is_variable=True)
        if kind:
            return _Found(node, "")
    raise InputError(f"--root: the server has no node {root.text!r}; correct it, or leave it out")


def _key(node: ua.NodeId) -> tuple[int, object]:
    return node.NamespaceIndex, node.Identifier


def _is_plant_data(node: ua.NodeId) -> bool:
    """Neither the server's own diagnostics nor a link to another server."""
    return _key(node) != (0, ObjectIds.Server) and not getattr(node, "ServerIndex", 0)


def _elements(value: object, declared: object) -> Iterator[int | None]:
    if isinstance(value, list):
        yield from (index for index, each in enumerate(value) if type(each) in (int, float))
    elif value is None:  # its device is down just now, so the declared type decides
        if isinstance(declared, ua.NodeId) and _key(declared) in {(0, t) for t in NUMERIC_TYPES}:
            yield None
    elif type(value) in (int, float):
        yield None


def _unit(information: object) -> str:
    if isinstance(information, ua.EUInformation):
        return information.DisplayName.Text or ""
    return information if isinstance(information, str) else ""


def _node_text(node: ua.NodeId, namespaces: list[str]) -> str:
    index = node.NamespaceIndex
    identifier = ua.NodeId(node.Identifier).to_string()
    if not 0 < index < len(namespaces) or not namespaces[index]:
        return f"ns={index};{identifier}"
    uri = re.sub("[%;]", lambda found: quote(found[0]), namespaces[index])
    return f"nsu={uri};{identifier}"


def _check_limit(count: int, things: str) -> None:
    if count > MOST:
        raise InputError(f"the server has over {MOST:,} {things}; choose a branch with --root")
