"""Change detection: in a finished series with `detect_changes`, or as values arrive with `Detector`."""

from maintlab.drift.alarms import Alarm
from maintlab.drift.detector import Detector
from maintlab.drift.result import Changes
from maintlab.drift.series import detect_changes

__all__ = ["Alarm", "Changes", "Detector", "detect_changes"]
