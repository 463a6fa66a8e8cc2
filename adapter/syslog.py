"""Alarms for a SIEM: RFC 5424 messages with a CEF body, over UDP, TCP or TLS."""

import logging
import re
import socket
import ssl
import threading
from collections import deque
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from nullwatch.adapter.backoff import Backoff
from nullwatch.adapter.settings import plain_url
from nullwatch.telemetry import Alarm, AlarmKind, InputError
from nullwatch.telemetry.settings import Section, SitePath

log = logging.getLogger(__name__)

Action = Literal["raised", "ended", "acknowledged"]

_PORTS = {"udp": 514, "tcp": 601, "tls": 6514}
_BACKLOG = 10_000  # messages: days of alarms, in a few megabytes
_TIMEOUT = 5.0  # seconds to connect or send, and the longest that a stop waits
_LONGEST_VALUE = 1023  # characters: CEF's limit for `msg`
_NOTICE = (5, 1)  # severities are pairs: syslog's, where 0 is the worst, and CEF's, where 10 is
_RAISED = {
    AlarmKind.INCONSISTENT: (2, 9),
    AlarmKind.SUSPICIOUS: (3, 7),
    AlarmKind.DATA_QUALITY: (4, 4),
}
_ESCAPES = str.maketrans({"\\": "\\\\", "=": "\\=", "\n": "\\n", "\r": "\\r"})
_VERSION = version("nullwatch")


class SyslogSettings(Section):
    """One collector."""

    url: str = Field(default="", validate_default=True)
    facility: int = Field(default=16, ge=0, le=23, strict=True)  # local0
    ca_file: SitePath | None = None

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if not (parts := plain_url(url, _PORTS)):
            raise ValueError('write url = "udp://HOST:514", "tcp://HOST:601" or "tls://HOST:6514"')
        return parts.geturl()

    @model_validator(mode="after")
    def _check_ca_file(self) -> Self:
        if self.ca_file and not self.url.startswith("tls"):
            raise ValueError("ca_file has no effect without TLS; write the url as tls://HOST:6514")
        return self


def cef(site: str, action: Action, alarm: Alarm, user: str = "", note: str = "") -> str:
    """The body of a message. Its header holds only our own words, so only values need escapes."""
    fields = {
        "act": action,
        "externalId": str(alarm.key),
        "start": _milliseconds(alarm.started_at),
        "end": _milliseconds(alarm.ended_at) if alarm.ended_at else "",
        "suser": user,
    }
    peak = "" if alarm.peak_score is None else f"{alarm.peak_score:.3f}"
    for key, label, value in (
        ("cs1", "site", site),
        ("cfp1", "peakScore", peak),
        ("cs2", "suspects", "|".join(alarm.suspects)),
        ("cs3", "note", note),
    ):
        if value:
            fields |= {f"{key}Label": label, key: value}
    fields["msg"] = alarm.explanation
    extension = " ".join(f"{key}={_escaped(value)}" for key, value in fields.items() if value)
    event = f"{alarm.kind}:{action}|{alarm.kind} alarm {action}|{_severities(action, alarm)[1]}"
    return f"CEF:0|nullwatch|nullwatch|{_VERSION}|{event}|{extension}"


def _severities(action: Action, alarm: Alarm) -> tuple[int, int]:
    return _RAISED[alarm.kind] if action == "raised" else _NOTICE


def _milliseconds(time: datetime) -> str:
    return str(round(time.timestamp() * 1000))


def _escaped(text: str) -> str:
    escaped = text[:_LONGEST_VALUE].translate(_ESCAPES)
    return "".join(each if each.isprintable() else " " for each in escaped)


class Syslog:
    """Sends from a thread of its own. When the backlog is full, the oldest message gives way."""

    def __init__(self, settings: SyslogSettings, site: str, *, backlog: int = _BACKLOG) -> None:
        self.dropped = 0
        self.fault: str | None = None  # why the collector is out of reach, while it is
        self._settings = settings
        self._site = site
        self._url = urlsplit(settings.url)
        self._tls = _tls_context(settings) if self._url.scheme == "tls" else None
        self._host = re.sub(r"[^!-~]", "", socket.gethostname())[:255] or "-"
        self._waiting: deque[bytes] = deque(maxlen=backlog)
        self._socket: socket.socket | None = None
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="syslog", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closing.set()
            self._changed.notify()
        self._thread.join(_TIMEOUT)
        self.dropped += len(self._waiting)
        if self.dropped:
            log.error("syslog %s: %d messages were lost", self._settings.url, self.dropped)

    def send(self, action: Action, alarm: Alarm, user: str = "", note: str = "") -> None:
        """Queue a message. Never waits for the collector."""
        priority = 8 * self._settings.facility + _severities(action, alarm)[0]
        time = datetime.now(UTC).isoformat(timespec="milliseconds")
        body = cef(self._site, action, alarm, user, note)
        # No byte-order mark: CEF parsers expect the body to begin with "CEF:".
        message = f"<{priority}>1 {time} {self._host} nullwatch - {action} - {body}"
        with self._changed:
            self.dropped += len(self._waiting) == self._waiting.maxlen
            self._waiting.append(message.encode())
            self._changed.notify()

    def _run(self) -> None:
        backoff = Backoff()
        while message := self._oldest():
            last_try = self._closing.is_set()
            try:
                self._transmit(message)
            except OSError as error:
                self._disconnect()
                self._set_fault(error.strerror or str(error))
                if last_try:
                    return
                self._closing.wait(backoff.next_wait())
            else:
                self._forget(message)
                self._set_fault(None)
                backoff.reset()
        self._disconnect()

    def _oldest(self) -> bytes | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing.is_set())
            return self._waiting[0] if self._waiting else None

    def _forget(self, message: bytes) -> None:
        with self._changed:
            if self._waiting[0] is message:
                self._waiting.popleft()
            else:
                self.dropped -= 1  # it was pushed out while on its way

    def _transmit(self, message: bytes) -> None:
        address = self._url.hostname or "", self._url.port or _PORTS[self._url.scheme]
        if self._url.scheme == "udp":
            found = socket.getaddrinfo(*address, type=socket.SOCK_DGRAM)
            family, kind, *_, target = min(found, key=lambda each: each[0] != socket.AF_INET)
            with socket.socket(family, kind) as datagrams:
                datagrams.sendto(message, target)
            return
        if self._socket and _hung_up(self._socket):
            self._disconnect()
        if self._socket is None:
            self._socket = socket.create_connection(address, _TIMEOUT)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            if self._tls:
                self._socket = self._tls.wrap_socket(self._socket, server_hostname=address[0])
        self._socket.sendall(b"%d %b" % (len(message), message))

    def _disconnect(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def _set_fault(self, fault: str | None) -> None:
        if fault and fault != self.fault:
            log.warning("syslog %s: %s; messages wait meanwhile", self._settings.url, fault)
        elif self.fault and not fault:
            log.info("syslog %s is back; %d messages lost so far", self._settings.url, self.dropped)
        self.fault = fault


def _hung_up(connection: socket.socket) -> bool:
    """The first write after a collector has closed would succeed, and be lost."""
    connection.setblocking(False)
    try:
        return not connection.recv(1)
    except (BlockingIOError, ssl.SSLWantReadError):
        return False
    except OSError:
        return True
    finally:
        connection.settimeout(_TIMEOUT)


def _tls_context(settings: SyslogSettings) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        remedy = "give ca_file the PEM certificate of the collector's authority"
        raise InputError(f"{settings.ca_file}: {error.strerror}; {remedy}") from None
