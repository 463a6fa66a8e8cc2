"""The mathematics: arrays in, verdicts out. No I/O, no clock, no event loop."""

from nullwatch.detection.detector import Detector, Refit
from nullwatch.detection.episodes import Episodes
from nullwatch.detection.model import Model, RefitError
from nullwatch.detection.settings import DetectionSettings

__all__ = ["DetectionSettings", "Detector", "Episodes", "Model", "Refit", "RefitError"]
