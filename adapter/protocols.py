"""The choice of a protocol by the scheme of a source's url."""

from typing import Annotated

from pydantic import BeforeValidator, ValidationInfo

from nullwatch.adapter.modbus.settings import ModbusSettings
from nullwatch.adapter.opcua.settings import OpcUaSettings
from nullwatch.adapter.source import Source


def _by_scheme(table: object, info: ValidationInfo) -> ModbusSettings | OpcUaSettings:
    # A tagged union would put its tag in the path of each error, where users look for their key.
    if isinstance(table, ModbusSettings | OpcUaSettings):
        return table
    url = str(table.get("url")) if isinstance(table, dict) else ""
    protocol = OpcUaSettings if url.strip().lower().startswith("opc") else ModbusSettings
    return protocol.model_validate(table, context=info.context)


SourceSettings = Annotated[ModbusSettings | OpcUaSettings, BeforeValidator(_by_scheme)]


def open_source(settings: SourceSettings) -> Source:
    """Read the point list. Nothing touches the network until the source is entered."""
    # The protocol libraries are slow to import, and most commands need neither.
    if isinstance(settings, ModbusSettings):
        from nullwatch.adapter.modbus.source import ModbusSource

        return ModbusSource(settings)

    from nullwatch.adapter.opcua.source import OpcUaSource

    return OpcUaSource(settings)
