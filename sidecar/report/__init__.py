"""One self-contained page about a replay."""

from nullwatch.sidecar.report.evidence import Evidence
from nullwatch.sidecar.report.page import write_report

__all__ = ["Evidence", "write_report"]
