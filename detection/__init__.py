"""The mathematics: arrays in, verdicts out. No I/O, no clock, no event loop."""

from nullwatch.detection.coverage import Coverage
from nullwatch.detection.detector import Detector
from nullwatch.detection.episodes import Episodes
from nullwatch.detection.model import Model
from nullwatch.detection.refit import Refit, RefitError
from nullwatch.detection.settings import DetectionSettings

__all__ = ["Coverage", "DetectionSettings", "Detector", "Episodes", "Model", "Refit", "RefitError"]
