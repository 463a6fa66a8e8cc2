"""The addresses that the servers listen on."""

import os
import socket

from nullwatch.telemetry import InputError, NullwatchError

HIGHEST_PORT = 65535


class PortError(NullwatchError):
    """A server cannot listen where it was told to."""

    def __init__(self, protocol: str, host: str, port: int, reason: str) -> None:
        super().__init__(
            f"cannot serve {protocol} on {host}:{port} ({reason}); "
            "stop the program that holds the port, or choose another (0 takes any free one)"
        )


def check_port(protocol: str, host: str, port: int) -> int:
    """Try a port, and name a free one for 0. The libraries log a failure, or hide its cause."""
    if not 0 <= port <= HIGHEST_PORT:
        raise InputError(f"{protocol} port {port} is out of range; give 0 to {HIGHEST_PORT}")
    try:
        with socket.create_server((host, port)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        code = error.errno or 0
        reason = os.strerror(code) if code > 0 else "unknown host"
        raise PortError(protocol, host, port, reason) from error
