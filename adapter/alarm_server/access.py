"""Who may connect, and what a session may do."""

import logging
import secrets
from collections.abc import Callable
from typing import Any, NoReturn

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.user_managers import UserManager
from asyncua.ua.status_codes import StatusCodes

from nullwatch.adapter.alarm_server.methods import Methods

log = logging.getLogger(__name__)

_MOST_CLIENTS = 100  # a control room has a handful
_TOKEN_BYTES = 32  # as Part 4 asks of a session's secret


class Doorkeeper(UserManager):
    """Admits a session by its channel's certificate and its password, and never as an admin."""

    def __init__(
        self, admits: Callable[[str, str], bool], trusts: Callable[[bytes | None], bool]
    ) -> None:
        self._admits = admits
        self._trusts = trusts

    def get_user(
        self, iserver: Any, username: Any = None, password: Any = None, certificate: Any = None
    ) -> User | None:
        # Checked here, as asyncua's validator sees only the certificate that a client claims,
        # and asyncua opens an unsecured channel even if no endpoint offers one.
        if not self._trusts(certificate):
            raise ServiceError(StatusCodes.BadSecurityChecksFailed)
        if username is None:
            return User(UserRole.User)
        if self._admits(username, password or ""):
            return User(UserRole.User, username)
        log.warning("the alarm server refused a login: wrong user name or password")
        return None


class GuardedServer(InternalServer):
    """Gives clients guarded sessions, and is no discovery server."""

    methods: Methods

    def __init__(self, doorkeeper: Doorkeeper) -> None:
        super().__init__(doorkeeper)
        self.allow_remote_admin = False
        self.max_connections = _MOST_CLIENTS

    def create_session(self, name: str, *_: Any, **__: Any) -> InternalSession:
        return _Session(self, name)

    def register_server(self, *_: Any, **__: Any) -> NoReturn:
        raise ServiceError(StatusCodes.BadServiceUnsupported)


class _Session(InternalSession):
    """Reads, subscribes and calls our methods. It changes no node and no other's subscription."""

    def __init__(self, server: GuardedServer, name: str) -> None:
        super().__init__(server, server.aspace, server.subscription_service, name)
        self._methods = server.methods
        # asyncua counts its tokens up, and whoever knows one can take the session over.
        self.auth_token = ua.ByteStringNodeId(ua.ByteString(secrets.token_bytes(_TOKEN_BYTES)))
        self.external = True
        server.register_external_session(self)

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        codes = [await self._methods.call(self, request) for request in params]
        return [ua.CallMethodResult(ua.StatusCode(ua.UInt32(code))) for code in codes]

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        return [ua.StatusCode(ua.UInt32(StatusCodes.BadNotWritable)) for _ in params.NodesToWrite]

    async def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise ServiceError(StatusCodes.BadUserAccessDenied)

    add_nodes = delete_nodes = add_references = delete_references = _refuse

    async def transfer_subscriptions(self, *_: Any, **__: Any) -> NoReturn:
        raise ServiceError(StatusCodes.BadServiceUnsupported)

    async def delete_subscriptions(self, ids: list[int]) -> list[ua.StatusCode]:
        self._require_own(*ids)
        return await super().delete_subscriptions(ids)

    async def set_publishing_mode(self, params: Any) -> Any:
        self._require_own(*params.SubscriptionIds)
        return await super().set_publishing_mode(params)

    def modify_subscription(self, params: Any) -> Any:
        self._require_own(params.SubscriptionId)
        return super().modify_subscription(params)

    async def set_monitoring_mode(self, params: Any) -> Any:
        self._require_own(params.SubscriptionId)
        return await super().set_monitoring_mode(params)

    async def create_monitored_items(self, params: Any) -> Any:
        self._require_own(params.SubscriptionId)
        return await super().create_monitored_items(params)

    async def modify_monitored_items(self, params: Any) -> Any:
        self._require_own(params.SubscriptionId)
        return await super().modify_monitored_items(params)

    async def delete_monitored_items(self, params: Any) -> Any:
        self._require_own(params.SubscriptionId)
        return await super().delete_monitored_items(params)

    def _require_own(self, *ids: int) -> None:
        """asyncua would let any client silence the control room's subscription."""
        known = self.subscription_service.subscriptions
        if any(known[each].session_id != self.session_id for each in ids if each in known):
            raise ServiceError(StatusCodes.BadSubscriptionIdInvalid)
