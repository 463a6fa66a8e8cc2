import os
from types import SimpleNamespace

import pytest
import pytest_asyncio
from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from pydantic import ValidationError

from nullwatch.adapter import OpcUaSettings, open_source
from nullwatch.adapter.opcua.certificates import fingerprint, own_identity
from nullwatch.adapter.opcua.security import POLICIES
from nullwatch.telemetry import InputError
from tests.loopback import free_port

shared_loop = pytest.mark.asyncio(loop_scope="module")
PASSWORD = "pässword 1"


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def ems(tmp_path_factory):
    folder, logins = tmp_path_factory.mktemp("secured"), []
    identity, engineer = (own_identity(folder, name, f"urn:{name}") for name in ("ems", "user"))

    def get_user(_, username=None, password=None, certificate=None):
        logins.append(certificate if username is None else username)
        return User(UserRole.User) if username is None or password == PASSWORD else None

    server = Server(user_manager=SimpleNamespace(get_user=get_user))
    await server.init()
    await server.set_application_uri(identity.uri)
    server.set_endpoint(url := f"opc.tcp://127.0.0.1:{free_port()}")
    await server.load_certificate(identity.certificate_path)
    await server.load_private_key(identity.key_path, format="pem")
    await server.nodes.objects.add_variable("ns=1;s=x", "x", 7.0)
    (points := folder / "ems.csv").write_text("name,node\nx,ns=1;s=x")
    pin = fingerprint(identity.der)

    async def survey(**options):
        logins.clear()
        options = {"certificates": folder, "server_fingerprint": pin, "timeout": "30s", **options}
        settings = OpcUaSettings(name="ems", url=url, points=points, **options)
        return await open_source(settings).survey()

    async with server:
        yield SimpleNamespace(
            server=server, survey=survey, logins=logins, identity=identity, engineer=engineer
        )


@shared_loop
@pytest.mark.parametrize("security", ["sign", "encrypt"])
@pytest.mark.parametrize("policy", POLICIES)
async def test_password_login_reads_under_each_policy(ems, security, policy, caplog):
    caplog.set_level("DEBUG", "nullwatch")
    survey = await ems.survey(security=security, policy=policy, user="eng", password=PASSWORD)
    assert (survey.problems, survey.reading.values[0], ems.logins) == ((), 7, ["eng"])
    assert PASSWORD not in caplog.text


@shared_loop
async def test_certificate_login_presents_the_users_certificate(ems):
    user = ems.engineer
    survey = await ems.survey(user_certificate=user.certificate_path, user_key=user.key_path)
    assert (survey.problems, ems.logins) == ((), [user.der])


@shared_loop
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
async def test_password_file_is_read_as_editors_save_it(ems, tmp_path, encoding):
    (path := tmp_path / "password").write_bytes(f"{PASSWORD}\r\n".encode(encoding))
    assert not (await ems.survey(user="eng", password_file=path)).problems


@shared_loop
async def test_wrong_password_is_refused_and_not_repeated(ems):
    (problem,) = (await ems.survey(user="eng", password="not this one")).problems
    assert "refused the login" in problem
    assert "not this one" not in problem


@shared_loop
@pytest.mark.parametrize("pin", [None, "00" * 32])
async def test_untrusted_server_is_refused_before_any_login(ems, pin):
    (problem,) = (await ems.survey(server_fingerprint=pin, user="eng", password=PASSWORD)).problems
    assert f'server_fingerprint = "{fingerprint(ems.identity.der)}"' in problem
    assert not ems.logins


@shared_loop
async def test_certificate_in_the_trust_list_admits_the_server(ems, tmp_path):
    (trusted := tmp_path / "trusted").mkdir()
    (trusted / "notes.txt").write_text("not a certificate")
    (trusted / "ems.der").write_bytes(ems.identity.der)
    survey = await ems.survey(security="encrypt", server_fingerprint=None, certificates=tmp_path)
    assert not survey.problems


@shared_loop
async def test_password_is_withheld_from_a_channel_that_would_show_it(ems, monkeypatch):
    for endpoint in ems.server.iserver.endpoints:
        for token in endpoint.UserIdentityTokens:
            if token.TokenType == ua.UserTokenType.UserName:
                uri = "http://opcfoundation.org/UA/SecurityPolicy#None"
                monkeypatch.setattr(token, "SecurityPolicyUri", uri)
    (problem,) = (await ems.survey(security="sign", user="eng", password=PASSWORD)).problems
    assert "in the clear" in problem
    assert not ems.logins


def test_login_without_security_is_refused_in_the_settings():
    login = {"user": "eng", "password": PASSWORD, "security": "none"}
    with pytest.raises(ValidationError, match="needs security"):
        OpcUaSettings(name="ems", url="opc.tcp://127.0.0.1", points="x", **login)


@pytest.mark.parametrize(
    ("host", "warned"), [("ems.invalid", True), ("localhost", False), ("[::1]", False)]
)
def test_unsecured_source_on_another_host_is_warned_of(tmp_path, caplog, host, warned):
    (points := tmp_path / "ems.csv").write_text("name,node\nx,i=1")
    open_source(OpcUaSettings(name="ems", url=f"opc.tcp://{host}", points=points))  # never entered
    assert ("is not secured" in caplog.text) == warned


def test_own_certificate_is_made_once_with_a_private_key(tmp_path):
    first, again = (own_identity(tmp_path, "client", uri) for uri in ("urn:a", "urn:b"))
    assert (again.der, again.uri) == (first.der, "urn:a")
    assert os.name == "nt" or first.key_path.stat().st_mode & 0o077 == 0
    first.key_path.write_text("damaged")
    with pytest.raises(InputError, match="not a usable key"):
        own_identity(tmp_path, "client", "urn:a")
