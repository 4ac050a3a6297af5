"""Triggers and lines. A camera remembers its last trigger, so every part is set at every start."""

from typing import Literal

from capture.camera import Trigger
from capture.drivers.genicam.features import Features
from capture.drivers.settings import CameraSettings

Edge = Literal["rising", "falling"]
_WHILE_EXPOSING = ("ExposureActive", "ExposureStartActive", "Exposing", "Strobe")
_GATES = ("AcquisitionStart", "FrameBurstStart", "FrameStart", "ExposureStart")  # any that is left on stops frames


def disarm(features: Features) -> None:
    for gate in _GATES:
        if features.prefer("TriggerSelector", gate):
            features.prefer("TriggerMode", "Off")
    features.prefer("TriggerSelector", "FrameStart", "ExposureStart", "FrameBurstStart", "AcquisitionStart")
    features.prefer("TriggerMode", "Off")


def lead(features: Features, settings: CameraSettings) -> None:
    """Sends the exposure on an output line."""
    if features.find("SyncOutSource") and not features.find("LineSource"):  # Allied Vision's GigE cameras
        features.write(("SyncOutSelector",), settings.output_line or "SyncOut1")
        features.write(("SyncOutSource",), "Exposing")
        return
    line = settings.output_line
    if line is None:
        lines = sorted(features.entries("LineSelector"), key=lambda line: line != "Line1")
        line = next((own for own in lines if features.prefer("LineSelector", own) and _can_send(features)), "Line1")
        if line != "Line1":
            features.habits.append(f"its Line1 is no output, so the pulse goes out on {line}")
    features.write(("LineSelector",), line)
    if not _can_send(features):
        features.warnings.append(f"its {line} is not an output. Set output_line to one that is.")
    if not features.prefer("LineSource", *_WHILE_EXPOSING):
        features.write(("LineSource",), _WHILE_EXPOSING[0])
    features.prefer("StrobeEnabled", True)  # Hikrobot's line stays quiet without it


def _can_send(features: Features) -> bool:
    return not features.find("LineMode") or features.prefer("LineMode", "Output", "Strobe")


def arm(features: Features, trigger: Trigger, settings: CameraSettings) -> Edge | None:
    """Returns the edge that it fires on, if it is wired."""
    edge: Edge | None = None
    sources = features.entries("TriggerSource")
    if trigger == "software":
        source = "Software"
    else:
        lines = [source for source in sources if source.startswith("Line")]
        source = settings.trigger_line or ("Line0" if "Line0" in lines or not lines else lines[0])
        if not settings.trigger_line and source != "Line0":
            features.habits.append(f"it has no Line0, so it waits for the pulse on {source}")
        if features.prefer("LineSelector", source):
            features.prefer("LineMode", "Input")
            if trigger == "follower" and not settings.trigger_edge and features.read("LineStatus") is True:
                features.habits.append(
                    "its trigger line idles high, so the pulse is inverted and it fires on the falling edge"
                )
                edge = "falling"
        edge = settings.trigger_edge or edge or "rising"
    if features.find("TriggerSource"):
        features.write(("TriggerSource",), source)
    if edge == "falling":
        features.write(("TriggerActivation",), "FallingEdge")
    elif edge:
        features.prefer("TriggerActivation", "RisingEdge")
    features.write(("TriggerMode",), "On")
    return edge


def dead_time_us(features: Features) -> float:
    """Lets the camera take a trigger while it reads out. Where it cannot, returns how long that takes, if it tells."""
    if features.read("TriggerOverlap") == "Off" and features.prefer("TriggerOverlap", "ReadOut", "PreviousFrame"):
        features.habits.append("it ignored triggers during readout, so TriggerOverlap is switched on")
    if features.read("TriggerOverlap") != "Off":
        return 0
    return float(features.read("SensorReadoutTime", "ReadoutTimeAbs") or 0)
