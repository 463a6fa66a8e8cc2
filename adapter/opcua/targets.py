"""Alarm nodes: what type each one has, and how a value is put into that type."""

import math
from dataclasses import dataclass

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from nullwatch.adapter.opcua.connection import Connection, content, request
from nullwatch.adapter.opcua.points import Node

Type = ua.VariantType
Value = bool | int | float | str  # active, heartbeat, score, message

HIGHEST_INTEGERS = {
    Type.SByte: 2**7 - 1,
    Type.Byte: 2**8 - 1,
    Type.Int16: 2**15 - 1,
    Type.UInt16: 2**16 - 1,
    Type.Int32: 2**31 - 1,
    Type.UInt32: 2**32 - 1,
    Type.Int64: 2**63 - 1,
    Type.UInt64: 2**64 - 1,
}
TEXTS = (Type.String, Type.LocalizedText)
WRITABLE_TYPES = {
    t.value: t for t in (Type.Boolean, *HIGHEST_INTEGERS, Type.Float, Type.Double, *TEXTS)
}
NARROWED_TYPES = {
    ObjectIds.Number: Type.Double,
    ObjectIds.Integer: Type.Int32,
    ObjectIds.UInteger: Type.UInt32,
    ObjectIds.Enumeration: Type.Int32,
}
NATURAL_TYPES = {
    "active": Type.Boolean,
    "score": Type.Double,
    "message": Type.String,
    "heartbeat": Type.UInt32,
}
LARGEST_SCORE = 1e38  # fits a Float
FLOAT_COUNTS = 2**24  # past this, adding one no longer changes a Float
MAY_WRITE = 1 << ua.AccessLevel.CurrentWrite


@dataclass(frozen=True, slots=True)
class Target:
    """A node that can take its role's values."""

    node: ua.NodeId
    type: ua.VariantType

    async def write(self, connection: Connection, value: Value) -> str | None:
        """Give the reason if the server refuses."""
        status = await connection.write(self.node, convert(value, self.type))
        if status.is_good():
            return None
        return f"the server refused the write ({status.name}); check the node's access rights"


async def find_target(connection: Connection, role: str, node: Node) -> Target | str:
    """Inspect a node without writing to it. Text is the reason why it will not do."""
    if connection.resolve(node) is None:
        await connection.learn_namespaces()
    if (node_id := connection.resolve(node)) is None:
        known = ", ".join(map(repr, connection.namespaces))
        return f"the server has no such namespace; use one of: {known}"
    ids = AttributeIds
    attributes = (ids.DataType, ids.UserAccessLevel, ids.Value)
    declared, access, held = await connection.read([request(node_id, a) for a in attributes])
    if not isinstance(content(declared), ua.NodeId):
        return "the server has no such variable; create it there, or correct the node id"
    if isinstance(content(access), int) and not content(access) & MAY_WRITE:
        return "the node is read-only; allow writing to it on the server"
    kind = _type_to_write(role, await connection.built_in_type(content(declared)), held)
    if kind is None or isinstance(content(held), list) or (role == "message" and kind not in TEXTS):
        return f"its data type cannot hold this; use a single {NATURAL_TYPES[role].name}"
    return Target(node_id, kind)


def _type_to_write(role: str, declared: int | None, held: ua.DataValue) -> ua.VariantType | None:
    if declared is None or declared in WRITABLE_TYPES:
        return WRITABLE_TYPES.get(declared or 0)
    # An abstract type leaves the choice open, but some servers insist on what the node holds now.
    if held.Value and held.Value.VariantType.value in WRITABLE_TYPES:
        return held.Value.VariantType
    if declared == ObjectIds.BaseDataType:
        return NATURAL_TYPES[role]
    return NARROWED_TYPES.get(declared)


def convert(value: Value, kind: ua.VariantType) -> ua.Variant:
    """A count wraps and a score saturates. No score (NaN) is written as 0."""
    if isinstance(value, float):
        value = 0.0 if math.isnan(value) else min(max(value, 0.0), LARGEST_SCORE)
    if isinstance(value, str) or kind in TEXTS:
        text = _text(value)
        return ua.Variant(ua.LocalizedText(text) if kind == Type.LocalizedText else text, kind)
    if kind == Type.Boolean:
        return ua.Variant(value >= 1 if isinstance(value, float) else value % 2 == 1, kind)
    if kind in HIGHEST_INTEGERS:
        highest = HIGHEST_INTEGERS[kind]
        # Rounded down, so that a score reads 1 only at the alarm limit.
        whole = min(int(value), highest) if isinstance(value, float) else value % (highest + 1)
        return ua.Variant(whole, kind)
    return ua.Variant(value if isinstance(value, float) else float(value % FLOAT_COUNTS), kind)


def _text(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.4g}" if isinstance(value, float) else str(value)
