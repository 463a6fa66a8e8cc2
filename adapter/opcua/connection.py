"""One session with an OPC UA server, shared by reading and write-back."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any, cast

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.ua_utils import get_base_data_type
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaError, UaStatusCodeError
from cryptography.exceptions import InvalidSignature

from nullwatch.adapter.link import LinkError, OnLoss, explain
from nullwatch.adapter.opcua.points import Node
from nullwatch.adapter.opcua.security import CarefulClient, Credentials, SecurityError
from nullwatch.adapter.opcua.settings import OpcUaSettings

MOST_NODES = 1000  # in one read; decoding a longer reply would hold up every other source
WATCHDOG = 10.0  # seconds; asyncua's default takes a short stall for a dead server
SESSION_WATCHDOGS = 6  # a session that we could not close frees its seat after this many
FAREWELL = 1.0  # seconds allowed for closing a session politely
TOO_MUCH = (
    StatusCodes.BadTooManyOperations,
    StatusCodes.BadRequestTooLarge,
    StatusCodes.BadResponseTooLarge,
    StatusCodes.BadEncodingLimitsExceeded,
)
FAULTS = (OSError, UaError, InvalidSignature)  # TimeoutError is an OSError
MOST_ITEMS = 100  # monitored in one request; under the limit of small servers
LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityToken", "BadUserSignature")


def request(node: ua.NodeId, attribute: int = AttributeIds.Value) -> ua.ReadValueId:
    return ua.ReadValueId(NodeId=node, AttributeId=ua.UInt32(attribute))


def content(result: ua.DataValue) -> Any:
    return result.Value.Value if result.Value else None


def _standard(number: int) -> ua.ReadValueId:
    return request(ua.NodeId(ua.Int32(number)))


def _monitored(ask: ua.ReadValueId, handle: int, interval: float) -> ua.MonitoredItemCreateRequest:
    latest_only = ua.MonitoringParameters(
        ClientHandle=ua.UInt32(handle),
        SamplingInterval=ua.Double(interval),
        QueueSize=ua.UInt32(1),
        DiscardOldest=cast(ua.Boolean, True),
    )
    return ua.MonitoredItemCreateRequest(ask, ua.MonitoringMode.Reporting, latest_only)


class Connection:
    """Reads and writes within the server's limits. A lost session raises LinkError."""

    def __init__(self, client: Client, url: str) -> None:
        self.namespaces: list[str] = []
        self._client = client
        self._url = url
        self._most_nodes = MOST_NODES

    async def learn_limit(self) -> None:
        limit = ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
        stated = content((await self.read([_standard(limit)]))[0])
        if isinstance(stated, int) and stated > 0:
            self._most_nodes = min(stated, MOST_NODES)

    async def learn_namespaces(self) -> bool:
        """Fetch the namespace table, and say whether it has changed."""
        (result,) = await self.read([_standard(ObjectIds.Server_NamespaceArray)])
        before, self.namespaces = self.namespaces, list(content(result) or ())
        return self.namespaces != before

    def resolve(self, node: Node) -> ua.NodeId | None:
        """The node's id in this session, or None if the server lacks its namespace."""
        index = node.index_in(self.namespaces)
        identifier: Any = node.identifier
        if index is None:
            return None
        return ua.NodeId(identifier, ua.Int16(index))

    async def read(self, requests: list[ua.ReadValueId]) -> list[ua.DataValue]:
        results: list[ua.DataValue] = []
        with _as_link_error(f"cannot read from {self._url}"):
            while batch := requests[len(results) : len(results) + self._most_nodes]:
                try:
                    results += await self._read_batch(batch)
                except UaStatusCodeError as error:
                    if error.code not in TOO_MUCH or len(batch) == 1:
                        raise
                    self._most_nodes = len(batch) // 2  # it has a limit that it does not state
        return results

    async def write(self, node: ua.NodeId, value: ua.Variant) -> ua.StatusCode:
        """Write the value alone: many servers refuse one that carries a status or a timestamp."""
        bare = ua.DataValue(value, StatusCode=None)
        item = ua.WriteValue(NodeId=node, AttributeId=ua.UInt32(AttributeIds.Value), Value=bare)
        with _as_link_error(f"cannot write to {self._url}"):
            try:
                results = await self._client.uaclient.write(ua.WriteParameters([item]))
            except UaStatusCodeError as error:  # a refused write must not end the reading
                return ua.StatusCode(ua.UInt32(error.code))
        return results[0] if results else ua.StatusCode(ua.UInt32(StatusCodes.Bad))

    async def subscribe(
        self,
        parameters: ua.CreateSubscriptionParameters,
        requests: list[ua.ReadValueId],
        receive: Callable[[ua.PublishResult], None],
    ) -> ua.CreateSubscriptionResult:
        """Monitor the nodes that the server will. Each one's handle is its place in the list."""
        interval = parameters.RequestedPublishingInterval
        items = [_monitored(ask, handle, interval) for handle, ask in enumerate(requests)]
        with _as_link_error(f"cannot subscribe to {self._url}"):
            granted = await self._client.uaclient.create_subscription(parameters, receive)
            for start in range(0, len(items), MOST_ITEMS):
                batch = ua.CreateMonitoredItemsParameters(
                    granted.SubscriptionId,
                    ua.TimestampsToReturn.Neither,
                    items[start : start + MOST_ITEMS],
                )
                await self._client.uaclient.create_monitored_items(batch)
        return granted

    async def children(self, node: ua.NodeId) -> AsyncIterator[ua.ReferenceDescription]:
        """The objects and variables directly below a node, through every continuation point."""
        below = ua.BrowseDescription(
            NodeId=node,
            BrowseDirection=ua.BrowseDirection.Forward,
            ReferenceTypeId=ua.NodeId(ua.Int32(ObjectIds.HierarchicalReferences)),
            IncludeSubtypes=cast(ua.Boolean, True),
            NodeClassMask=ua.UInt32(ua.NodeClass.Object | ua.NodeClass.Variable),
            ResultMask=ua.UInt32(ua.BrowseResultMask.All),
        )
        with _as_link_error(f"cannot browse {self._url}"):
            pages = await self._client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=[below]))
            while pages:
                for reference in pages[0].References or ():
                    yield reference
                if not (point := pages[0].ContinuationPoint):
                    return
                more = ua.BrowseNextParameters(cast(ua.Boolean, False), [point])
                pages = await self._client.uaclient.browse_next(more)
                for page in pages:
                    page.StatusCode.check()  # or the list would be short without a word

    async def built_in_type(self, data_type: ua.NodeId) -> int | None:
        """The number of the standard type from which a data type descends."""
        with _as_link_error(f"cannot read from {self._url}"), suppress(UaError):
            base = await get_base_data_type(self._client.get_node(data_type))
            return base.nodeid.Identifier if isinstance(base.nodeid.Identifier, int) else None
        return None

    async def _read_batch(self, batch: list[ua.ReadValueId]) -> Sequence[ua.DataValue]:
        parameters = ua.ReadParameters(
            TimestampsToReturn=ua.TimestampsToReturn.Neither, NodesToRead=batch
        )
        results = await self._client.uaclient.read(parameters) or []
        if len(results) != len(batch):
            raise LinkError(f"{self._url} sent {len(results)} values for {len(batch)} nodes")
        return results


@contextmanager
def _as_link_error(context: str) -> Iterator[None]:
    try:
        yield
    except FAULTS as error:
        raise LinkError(f"{context} ({explain(error)})") from None


@asynccontextmanager
async def connect(
    settings: OpcUaSettings, credentials: Credentials | None, on_loss: OnLoss
) -> AsyncIterator[Connection]:
    # asyncua logs tracebacks at each failed attempt. Our faults say the same, once.
    for name in ("asyncua.client", "asyncua.uaprotocol"):
        logging.getLogger(name).setLevel(logging.CRITICAL)

    async def report_loss(error: Exception) -> None:
        on_loss(f"lost the connection to {settings.url} ({explain(error)})")

    timeout = settings.timeout.total_seconds()
    watchdog = max(WATCHDOG, timeout)
    client = CarefulClient(settings.url, timeout=timeout, watchdog_intervall=watchdog)
    client.name = client.description = "nullwatch"
    client.application_uri = client.product_uri = "urn:nullwatch"
    client.session_timeout = int(SESSION_WATCHDOGS * watchdog * 1000)
    client.connection_lost_callback = report_loss
    try:
        with _as_link_error(f"cannot connect to {settings.url}"):
            await _log_in(client, settings.url, credentials)
        connection = Connection(client, settings.url)
        await connection.learn_limit()
        await connection.learn_namespaces()
        yield connection
    finally:
        await _close(client)


async def _log_in(client: Client, url: str, credentials: Credentials | None) -> None:
    if credentials:
        await credentials.secure(client)
    try:
        await client.connect()
    except FAULTS as error:
        name = type(error).__name__
        if name.startswith(LOGIN_REFUSALS):
            raise SecurityError(
                f"{url} refused the login ({name}); check 'user' and its password, "
                "or 'user_certificate'"
            ) from None
        if not credentials:
            raise
        # It has just answered without security. Many servers hang up on a stranger without a word.
        raise SecurityError(
            f"{url} refused the secured connection ({explain(error)}); check that the server "
            f"trusts our certificate, {credentials.application.certificate_path}"
        ) from None


async def _close(client: Client) -> None:
    # Shielded, because a stop that cut this short would leave asyncua's own tasks running.
    farewell = asyncio.create_task(asyncio.wait_for(client.disconnect(), FAREWELL))
    farewell.add_done_callback(lambda task: task.cancelled() or task.exception())
    try:
        with suppress(*FAULTS):
            await asyncio.shield(farewell)
    finally:
        client.disconnect_socket()
