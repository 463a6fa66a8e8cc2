"""The demo: an emulated grid, a real sidecar beside it, and a story told from what they do."""

from nullwatch.sidecar.demo.stage import run_demo

__all__ = ["run_demo"]
