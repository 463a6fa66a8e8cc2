"""The site file and point lists that lead a sidecar to the emulator."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from pathlib import Path

from nullwatch.emulator.modbus import WORDS
from nullwatch.emulator.opcua import ALARM_NODES, NAMESPACE, identifier
from nullwatch.telemetry import Channel, InputError

Setting = str | int | float | bool | timedelta
MARK = "# Written by the nullwatch emulator, which replaces this file while this line is here."


def write_site_files(
    folder: Path,
    top: Mapping[str, Setting],
    rtu: tuple[str, Sequence[Channel]],
    ems: tuple[str, Sequence[Channel]],
    detection: Mapping[str, Setting],
) -> Path:
    """Write site.toml, rtu.csv and ems.csv. Each source is a URL with its channels."""
    tables = [_table(MARK, top)]
    files = {}
    for name, (url, channels), points in (("rtu", rtu, _registers), ("ems", ems, _nodes)):
        if channels:
            tables.append(_table("[[source]]", {"name": name, "url": url, "points": f"{name}.csv"}))
            files[f"{name}.csv"] = points(channels)
    if detection:
        tables.append(_table("[detection]", detection))
    if "ems.csv" in files:
        nodes = {key: _node(node) for key, (node, _, _) in ALARM_NODES.items()}
        tables.append(_table("[[alarms.write]]", {"source": "ems", **nodes}))
    _save(folder, {"site.toml": "\n".join(tables), **files})
    return folder / "site.toml"


def _save(folder: Path, files: Mapping[str, str]) -> None:
    site = folder / "site.toml"
    try:
        ours = site.exists() and site.read_bytes().startswith(MARK.encode())
        if not ours and (taken := [name for name in files if (folder / name).exists()]):
            raise InputError(
                f"{folder} already holds {', '.join(taken)}, which the emulator did not write; "
                "choose another folder"
            )
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; choose another folder") from error


def _registers(channels: Sequence[Channel]) -> str:
    rows = ((c.name, "input", WORDS * i, "float32", c.unit) for i, c in enumerate(channels))
    return _csv(("name", "table", "address", "type", "unit"), rows)


def _nodes(channels: Sequence[Channel]) -> str:
    return _csv(
        ("name", "node", "unit"), ((c.name, _node(identifier(c)), c.unit) for c in channels)
    )


def _node(name: str) -> str:
    return f"nsu={NAMESPACE};s={name}"


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def _table(heading: str, settings: Mapping[str, Setting]) -> str:
    return heading + "\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in settings.items())


def _toml(value: Setting) -> str:
    if isinstance(value, timedelta):
        seconds = value.total_seconds()
        milliseconds = f"{seconds * 1000:.3f}".removesuffix(".000")
        value = f"{seconds:.0f}s" if seconds.is_integer() else f"{milliseconds}ms"
    return json.dumps(value, ensure_ascii=False)  # these JSON scalars are TOML too
