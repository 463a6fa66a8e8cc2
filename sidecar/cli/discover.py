"""`nullwatch discover`"""

from __future__ import annotations

import asyncio
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nullwatch.sidecar.terminal import complain, say
from nullwatch.telemetry import InputError

if TYPE_CHECKING:
    from nullwatch.adapter import OpcUaSettings

PASSWORD_VARIABLE = "NULLWATCH_PASSWORD"  # an option would show in the list of processes


def discover(
    url: Annotated[str, typer.Argument(metavar="URL", help="opc.tcp://HOST:4840")],
    output: Annotated[Path | None, typer.Option(help="A new file for the list.")] = None,
    root: Annotated[str, typer.Option(metavar="NODE", help="The branch to browse.")] = "i=85",
    security: Annotated[str | None, typer.Option(help="none, sign or encrypt.")] = None,
    policy: Annotated[str | None, typer.Option(help="If not the strongest offered.")] = None,
    server_fingerprint: Annotated[str | None, typer.Option(help="SHA-256, to trust.")] = None,
    certificates: Annotated[Path | None, typer.Option(help="The certificates folder.")] = None,
    user: Annotated[str | None, typer.Option(help=f"With ${PASSWORD_VARIABLE}.")] = None,
    password_file: Annotated[Path | None, typer.Option(help="Or the password in a file.")] = None,
    user_certificate: Annotated[Path | None, typer.Option(help="To log in with.")] = None,
    user_key: Annotated[Path | None, typer.Option(help="That certificate's key.")] = None,
    timeout: Annotated[str, typer.Option(help="The wait for each answer.")] = "5s",
) -> None:
    """Write a point list of an OPC UA server's numeric variables.

    Nothing is written to the server.

    Example: nullwatch discover opc.tcp://ems:4840 --output ems.csv
    """
    if output and output.exists():
        raise InputError(f"{output}: exists already; give --output a new name")
    settings = _settings(
        url=url,
        security=security,
        policy=policy,
        server_fingerprint=server_fingerprint,
        certificates=certificates,
        user=user,
        password=os.environ.get(PASSWORD_VARIABLE) if user and not password_file else None,
        password_file=password_file,
        user_certificate=user_certificate,
        user_key=user_key,
        timeout=timeout,
    )
    _list_points(settings, root, output)


def _list_points(settings: OpcUaSettings, root: str, output: Path | None) -> None:
    from nullwatch.adapter.link import LinkError
    from nullwatch.adapter.opcua.discovery import discover_points
    from nullwatch.adapter.opcua.points import parse_node
    from nullwatch.adapter.opcua.security import exposure

    try:
        start = parse_node(root)
    except ValueError as error:
        raise InputError(f"--root: {error}") from None
    if warning := exposure(settings):
        complain([warning])
    try:
        found = asyncio.run(discover_points(settings, start))
    except LinkError as error:
        complain([str(error)])
        raise typer.Exit(1) from None
    if not found.rows:
        raise InputError(f"no numeric variable lies below {root}; try another --root or login")
    if output is None:
        typer.echo(found.as_csv().encode(), nl=False)
        return
    try:
        with output.open("x", encoding="utf-8-sig") as file:  # the mark tells Excel the encoding
            file.write(found.as_csv())
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror}); try another") from None
    say(f"{output}: points listed: {len(found.rows)}; variables left out: {found.passed_over}")


def _settings(**options: object) -> OpcUaSettings:
    from pydantic import ValidationError

    from nullwatch.adapter import OpcUaSettings

    given = {key: value for key, value in options.items() if value is not None}
    if "user" in given and not given.keys() & {"password", "password_file"}:
        raise InputError(f"--user: needs a password; set {PASSWORD_VARIABLE} or --password-file")
    try:
        return OpcUaSettings.model_validate({"name": "discover", "points": "", **given})
    except ValidationError as invalid:
        problems = []
        for error in invalid.errors():
            key = str(error["loc"][0]).replace("_", "-") if error["loc"] else ""
            place = {"": "options", "url": "URL"}.get(key, f"--{key}")
            problems.append(f"{place}: {error['msg'].removeprefix('Value error, ')}")
        raise InputError(*problems) from None
