"""Requests and replies as bytes. Only the four read functions can be framed."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from pymodbus.framer import FramerRTU

from nullwatch.adapter.modbus.plan import Block

FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
EXCEPTION = 0x80  # added to the function code of a refusal
UNNUMBERED = 0  # the transaction of every RTU reply, and of every reply from some gateways
TCP_HEADER = struct.Struct(">HHH")  # transaction, protocol, length of the rest
SHORTEST_BODY, LONGEST_BODY = 3, 254  # bytes from the unit identifier on
CRC_BYTES = 2


class Reply(NamedTuple):
    transaction: int
    device: int
    function: int
    refusal: int | None  # the exception code
    data: bytes


def tcp_request(block: Block, transaction: int) -> bytes:
    body = _request_body(block)
    return TCP_HEADER.pack(transaction, 0, len(body)) + body


def rtu_request(block: Block) -> bytes:
    body = _request_body(block)
    return body + _crc(body)


def tcp_replies(buffer: bytearray) -> Iterator[Reply]:
    """Take the whole replies out of a buffer. ValueError means that this is not Modbus."""
    while len(buffer) >= TCP_HEADER.size:
        transaction, protocol, length = TCP_HEADER.unpack_from(buffer)
        if protocol or not SHORTEST_BODY <= length <= LONGEST_BODY:
            raise ValueError("not a Modbus header")
        if len(buffer) < (end := TCP_HEADER.size + length):
            return
        body = bytes(buffer[TCP_HEADER.size : end])
        del buffer[:end]
        if length != _body_length(body):
            raise ValueError("not the reply to a read")
        yield _reply(transaction, body)


def rtu_replies(buffer: bytearray) -> Iterator[Reply]:
    """Take the whole replies out of a buffer, passing over line noise."""
    while len(buffer) >= SHORTEST_BODY + CRC_BYTES:
        if length := _body_length(buffer):
            if len(buffer) < (end := length + CRC_BYTES):
                return
            if _crc(body := bytes(buffer[:length])) == buffer[length:end]:
                del buffer[:end]
                yield _reply(UNNUMBERED, body)
                continue
        del buffer[0]


def _request_body(block: Block) -> bytes:
    return struct.pack(">BBHH", block.device, FUNCTIONS[block.table], block.address, block.count)


def _body_length(body: bytes | bytearray) -> int | None:
    if body[1] & ~EXCEPTION not in FUNCTIONS.values():
        return None
    return SHORTEST_BODY + (0 if body[1] & EXCEPTION else body[2])


def _reply(transaction: int, body: bytes) -> Reply:
    refusal = body[2] if body[1] & EXCEPTION else None
    return Reply(transaction, body[0], body[1] & ~EXCEPTION, refusal, body[SHORTEST_BODY:])


def _crc(body: bytes) -> bytes:
    return FramerRTU.compute_CRC(body).to_bytes(CRC_BYTES, "big")
