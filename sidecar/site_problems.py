"""What is wrong with a site file, in its author's terms: the key, the cause and the remedy."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from nullwatch.sidecar.site import Site
from nullwatch.sidecar.variables import variables_in
from nullwatch.telemetry.errors import suggest

Document = dict[str, Any]
Location = tuple[int | str, ...]

_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
_NAME_LISTS = ("breakers", "plus", "minus")
_EXAMPLES = {
    "site": 'site = "north"',
    "source": "a [[source]] table with a name, a url and points",
    "name": 'name = "rtu"',
    "url": 'url = "modbus://HOST:502" or url = "opc.tcp://HOST:4840"',
    "points": 'points = "rtu.csv"',
    "plus": 'plus = ["Line 1", "Line 2"]',
}


def key_name(location: Location) -> str:
    """A key as `source[2].url`, counting repeated tables from 1."""
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in location)
    return "".join(steps).removeprefix(".")


def explain(error: ErrorDetails, typed: Document) -> str:
    """Reword one of pydantic's errors. `typed` is the file before its variables were put in."""
    location = error["loc"]
    key = key_name(location)
    if error["type"] == "extra_forbidden":
        known = _keys_of(location[:-1]) - {location[-1]}  # it may be another protocol's
        return f"{key}: unknown key; {suggest(str(location[-1]).lower(), known)}"
    if error["type"] == "missing":
        example = _EXAMPLES.get(str(location[-1]), f"{location[-1]} = …")
        if key.startswith("alarms."):
            example = 'source = "ems", naming an OPC UA source'
        return f"{key}: missing; add {example}"
    table = ".".join(step for step in location if isinstance(step, str))
    if error["type"] in ("tuple_type", "too_short") and location[-1] in _NAME_LISTS:
        return f'{key}: give a list of channel names, as {location[-1]} = ["Line 1", "Line 2"]'
    if error["type"] == "tuple_type":
        return f"{key}: this table can be repeated; write it as [[{table}]]"
    if error["type"] in ("model_type", "model_attributes_type", "dict_type"):
        return f"{key}: must be a table; write its keys under a heading such as [{table}]"
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "should", 1)
    if names := variables_in(str(_value_at(typed, location))):
        cause = _without_pieces_of(str(error["input"]), cause, names)
    return f"{key}: {cause}"


def mismatches(document: Document) -> Iterator[str]:
    """Problems between tables. They are read from the raw file, so that no other one hides them."""
    if document.get("source") == []:
        yield f"source: missing; add {_EXAMPLES['source']}"
    sources = [source for _, source in tables(document, "source") if "name" in source]
    for name, count in Counter(str(source["name"]) for source in sources).items():
        if count > 1:
            yield f"source: {count} sources are named {name!r}; give each its own name"
    urls = {str(source["name"]): str(source.get("url", "")) for source in sources}
    for index, write in tables(document.get("alarms"), "write"):
        key, target = key_name(("alarms", "write", index, "source")), write.get("source")
        if not isinstance(target, str) or not urls:
            continue
        if target not in urls:
            yield f"{key}: no source is named {target!r}; {suggest(target, urls)}"
        elif urls[target].lower().startswith("modbus"):
            yield f"{key}: nullwatch never writes to Modbus; name a source with an opc.tcp:// url"


def tables(parent: object, key: str) -> list[tuple[int, Document]]:
    """The repeated tables under a key, numbered, whatever else the file may hold there."""
    found = parent.get(key) if isinstance(parent, dict) else None
    numbered = enumerate(found if isinstance(found, list) else [])
    return [(index, table) for index, table in numbered if isinstance(table, dict)]


def _keys_of(table: Location) -> set[str]:
    """The keys that a table may hold; for a source, those of every protocol."""
    sections: list[type[BaseModel]] = [Site]
    for step in table:
        if isinstance(step, str):
            kinds = [kind for name, kind in _fields(sections) if name == step]
            sections = [section for kind in kinds for section in _sections(kind)]
    return {name for name, _ in _fields(sections)}


def _fields(sections: list[type[BaseModel]]) -> Iterator[tuple[str, object]]:
    for section in sections:
        for name, field in section.model_fields.items():
            yield field.alias or name, field.annotation


def _sections(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def _value_at(document: Any, location: Location) -> object:
    for step in location:
        try:
            document = document[step]
        except (LookupError, TypeError):
            return None
    return document


def _without_pieces_of(value: str, cause: str, variables: list[str]) -> str:
    """A validator may quote any piece of a value, such as a URL's scheme or port."""
    stand_in = "the value from " + ", ".join(f"${{{name}}}" for name in variables)
    return _QUOTED.sub(
        lambda quoted: stand_in if quoted[0][1:-1].lower() in value.lower() else quoted[0], cause
    )
