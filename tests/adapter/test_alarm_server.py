import shutil
import socket
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
import pytest_asyncio
from asyncua import Client, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.ua import uaerrors
from cryptography.x509.oid import ExtendedKeyUsageOID
from pydantic import ValidationError

from nullwatch.adapter.alarm_server import AlarmServer, AlarmServerSettings, Summary
from nullwatch.sidecar.board import Board
from nullwatch.sidecar.users import Users, UserSettings
from nullwatch.telemetry import Alarm, AlarmKind, NullwatchError
from tests.loopback import eventually, free_port

shared_loop = pytest.mark.asyncio(loop_scope="module")
ACKNOWLEDGE = ua.NodeId(ua.ObjectIds.AcknowledgeableConditionType_Acknowledge)
REFRESH = ua.NodeId(ua.ObjectIds.ConditionType_ConditionRefresh)
USERS = Users([UserSettings(name="day", password="correct horse")])


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def site(tmp_path_factory):
    """An encrypted server, a client certificate that it trusts, and one that it does not."""
    folder, stored = tmp_path_factory.mktemp("pki"), []
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    for name in ("known", "stranger"):
        files, use = (
            (folder / f"{name}.pem", folder / f"{name}.der"),
            ExtendedKeyUsageOID.CLIENT_AUTH,
        )
        await setup_self_signed_certificate(*files, "urn:test", "localhost", [use], {})
    board = Board(stored.append)
    settings = AlarmServerSettings(url=url, security="encrypt", certificates=folder)
    async with AlarmServer(settings, "north", USERS.admits, board.acknowledge) as server:
        shutil.copy(folder / "known.der", folder / "trusted")
        board.listeners.append(lambda _, episode: server.announce(episode))
        yield SimpleNamespace(url=url, folder=folder, board=board, server=server, stored=stored)


@asynccontextmanager
async def connected(site, user=None, password="correct horse", certificate="known"):
    client = Client(site.url, timeout=30, watchdog_intervall=60)
    client.application_uri = "urn:test"
    files = site.folder / f"{certificate}.der", site.folder / f"{certificate}.pem"
    await client.set_security(SecurityPolicyBasic256Sha256, *map(str, files))
    if user:
        client.set_user(user)
        client.set_password(password)
    async with client:
        yield client


async def subscribe(client):
    events = []
    handler = SimpleNamespace(event_notification=events.append)
    subscription = await client.create_subscription(10, handler)
    await subscription.subscribe_alarms_and_conditions(evtypes=ua.ObjectIds.AlarmConditionType)
    return subscription, events


def raise_alarm(site, text, kind=AlarmKind.SUSPICIOUS):
    site.board.record(alarm := Alarm(kind, datetime.now(UTC), text))
    return alarm


async def event_saying(events, text, **fields):
    def matches(event):
        return event.Message.Text == text and all(getattr(event, k) == fields[k] for k in fields)

    return await eventually(lambda: next(filter(matches, events), None))


async def acknowledge(client, event, event_id=None):
    arguments = event_id or event.EventId, ua.LocalizedText("meter test")
    await client.get_node(event.NodeId).call_method(ACKNOWLEDGE, *arguments)


@shared_loop
async def test_status_can_be_read_but_nothing_can_be_changed(site):
    site.server.show(Summary(True, 2.5, "inconsistent", "P1 is false"))
    async with connected(site, "day") as client:
        names = "Active", "Score", "Verdict", "Message", "Heartbeat"
        nodes = [client.get_node(f"ns=2;s=Status.{name}") for name in names]

        async def has_value():
            return (await nodes[-1].read_data_value(raise_on_bad_status=False)).StatusCode.is_good()

        await eventually(has_value)
        assert await client.read_values(nodes) == [True, 2.5, "inconsistent", "P1 is false", 1]
        with pytest.raises(uaerrors.BadNotWritable):
            await nodes[0].write_value(False)
        with pytest.raises(uaerrors.BadUserAccessDenied):
            await client.nodes.objects.add_folder(2, "mine")


@shared_loop
@pytest.mark.parametrize(
    "login", [("day", "wrong"), ("admin", "admin"), ("admin", "correct horse")]
)
async def test_wrong_password_and_admin_are_refused(site, login):
    with pytest.raises(uaerrors.BadUserAccessDenied):
        async with connected(site, *login):
            pass


@shared_loop
async def test_untrusted_certificate_is_refused_even_with_the_password(site, caplog):
    with pytest.raises(uaerrors.BadSecurityChecksFailed):
        async with connected(site, "day", certificate="stranger"):
            pass
    assert "trusted" in caplog.text


@shared_loop
async def test_unsecured_channel_gets_no_session(site):
    client = Client(site.url, timeout=30)
    await client.connect_sessionless()
    try:
        await client.uaclient.create_session(ua.CreateSessionParameters())
        with pytest.raises(uaerrors.BadSecurityChecksFailed):
            await client.uaclient.activate_session(ua.ActivateSessionParameters())
    finally:
        client.disconnect_socket()


@shared_loop
async def test_anonymous_client_can_watch_but_not_acknowledge_or_silence(site):
    async with connected(site) as client, connected(site, "day") as operator:
        _, events = await subscribe(client)
        alarm = raise_alarm(site, "watched", AlarmKind.DATA_QUALITY)
        with pytest.raises(uaerrors.BadUserAccessDenied):
            await acknowledge(client, await event_saying(events, "watched", Severity=400))
        assert site.stored[-1] == alarm
        theirs = await operator.create_subscription(100, SimpleNamespace())
        with pytest.raises(uaerrors.BadSubscriptionIdInvalid):
            await client.uaclient.delete_subscriptions([theirs.subscription_id])


@shared_loop
async def test_unacknowledged_episode_outlives_the_start_of_the_next(site):
    first = raise_alarm(site, "first")
    site.board.record(replace(first, ended_at=datetime.now(UTC)))
    raise_alarm(site, "second")
    async with connected(site, "day") as client:
        subscription, events = await subscribe(client)
        number = ua.Variant(subscription.subscription_id, ua.VariantType.UInt32)
        await client.get_node(ua.ObjectIds.ConditionType).call_method(REFRESH, number)
        old = await event_saying(events, "first", **{"ActiveState/Id": False, "Retain": True})
        new = await event_saying(events, "second", **{"ActiveState/Id": True})
        assert events[0].EventType == ua.NodeId(ua.ObjectIds.RefreshStartEventType)
        with pytest.raises(uaerrors.BadEventIdUnknown):
            await acknowledge(client, old, new.EventId)

        await acknowledge(client, old)
        assert (site.stored[-1].alarm_key, site.stored[-1].by) == (first.key, "day")
        await event_saying(events, "first", Retain=False, ClientUserId="day")
        acked = await client.get_node(old.NodeId).get_child(["0:AckedState", "0:Id"])
        assert await acked.read_value() is True
        with pytest.raises(uaerrors.BadConditionBranchAlreadyAcked):
            await acknowledge(client, old)

        raise_alarm(site, "third")
        assert (await event_saying(events, "third")).NodeId == old.NodeId
        with pytest.raises(uaerrors.BadEventIdUnknown):
            await acknowledge(client, old)


@shared_loop
async def test_taken_port_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as other:
        settings = AlarmServerSettings(url=f"opc.tcp://127.0.0.1:{other.getsockname()[1]}")
        with pytest.raises(NullwatchError, match="stop the program that has the port"):
            async with AlarmServer(settings, "north", USERS.admits, Board(print).acknowledge):
                pass


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.1", "scada.example"])
def test_off_loopback_needs_security_or_outright_consent(host):
    url = f"opc.tcp://{host}:4841"
    with pytest.raises(ValidationError, match="allow_insecure"):
        AlarmServerSettings(url=url)
    assert AlarmServerSettings(url=url, allow_insecure=True).is_exposed
    assert not AlarmServerSettings(url=url, security="sign").is_exposed
