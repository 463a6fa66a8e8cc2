"""The outside world: Modbus and OPC UA sources, alarm write-back, and recordings."""

from nullwatch.adapter.assembler import Assembler
from nullwatch.adapter.files.points import area_of
from nullwatch.adapter.files.recordings.headings import as_text
from nullwatch.adapter.files.recordings.options import ReadOptions
from nullwatch.adapter.files.recordings.reader import RecordingFile, open_recording, read_recording
from nullwatch.adapter.files.recordings.writer import write_batches, write_recording
from nullwatch.adapter.modbus.settings import ModbusSettings
from nullwatch.adapter.opcua.settings import OpcUaSettings, WriteBackSettings
from nullwatch.adapter.opcua.writeback import WriteBack
from nullwatch.adapter.protocols import SourceSettings, open_source
from nullwatch.adapter.source import Reading, Source, Survey

__all__ = [
    "Assembler",
    "ModbusSettings",
    "OpcUaSettings",
    "ReadOptions",
    "Reading",
    "RecordingFile",
    "Source",
    "SourceSettings",
    "Survey",
    "WriteBack",
    "WriteBackSettings",
    "area_of",
    "as_text",
    "open_recording",
    "open_source",
    "read_recording",
    "write_batches",
    "write_recording",
]
