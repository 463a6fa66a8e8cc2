"""The part that knows all the others: site file, service, schedule and command line."""

from nullwatch.sidecar.cli import main

__all__ = ["main"]
