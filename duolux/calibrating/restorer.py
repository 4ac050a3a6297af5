"""From a pair of raw frames to a restored one: decoding, the calibration, and the restorer."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from calibration.model import Calibration
from capture.errors import SourceError
from capture.frames import Event, FramePair
from capture.pixels import decode, is_colorful, looks_like_mosaic
from duolux.calibrating.applied import CalibratedRig
from duolux.calibrating.distance import Distance, Planes
from duolux.calibrating.stamp import with_stamp
from duolux.running.protocols import RestoredFrame
from pipeline.diagnosis import ADVICE
from pipeline.options import Settings
from pipeline.rendering.look import sensor_matrix
from pipeline.restorer import NO_MATRIX, UNMATCHED, Estimates, Restorer

_KNOCK_PX = 1.5
_KNOCKED = (
    "The rig is {} pixels out of its alignment. It is corrected from the pictures; tighten the mount, and calibrate "
    "again if you use a calibration."
)
_TOLD_OFF = (
    "The cameras' own calibration is {} pixels off. It is corrected from the pictures; `duolux calibrate scene` "
    "makes one to take its place."
)


class _Quiet(Restorer):
    def _warn(self, text: str, level: int = 0) -> None:
        """The same news leaves as an `Event`."""


class CalibratedRestorer:
    """`options` go to the `engine`, and win over the calibration and over what the frames say of themselves."""

    def __init__(
        self,
        preset: str,
        calibration: Calibration | None = None,
        *,
        undistort: bool = False,
        stamp: bool = False,
        name: str | None = None,
        **options: Any,
    ) -> None:
        self._stamp, self._name, self._told_options = stamp, name, set[str]()
        self.engine: Restorer = _Quiet(preset, **options)
        self._calibration, self._undistort = calibration or Calibration(), undistort
        self._given, self._applied = options, dict[str, Any]()
        self._found: object = None
        self._planes: Planes | None = None
        self._rig: CalibratedRig | None = None
        self._told_drift_px, self._matched = 0.0, True
        self._told_bits: set[int] = set()
        self._told_faults: dict[str, bool] = {}  # and whether each has lasted since
        self._news: list[Event] = []

    def set_preset(self, preset: str) -> None:
        options: dict[str, Any] = self._applied | self._given | {"bits": self.engine.options.bits}
        self.engine = _Quiet(preset, **options | self.fixed_view())

    def fixed_view(self) -> dict[str, Any]:
        """The option that gives another restorer this one's shared view, once it has one."""
        view = self.engine.estimates.view
        return {"view": view} if self.engine.options.view != "mono" and any(view) else {}

    def configure(self, **options: Any) -> None:
        self.engine.configure(**options)
        self._given = self._given | options

    def scale_color(self, scale: float) -> None:
        self.engine.color_scale = scale

    def pending(self) -> list[Event]:
        return [self._news.pop(0) for _ in range(len(self._news))]

    def restore(self, pair: FramePair) -> RestoredFrame:
        pair, engine = self._as_told(pair), self.engine  # the console may change the preset meanwhile
        rig = self._prepare(pair)
        rgb, estimates = engine.restore(*rig.decode(pair), **_settings(pair)), engine.estimates
        options, corner = engine.options, estimates.view[:2]
        finish = partial(rig.finish, corner=corner, turns=(turns := -int(options.rotate) // 90))
        known = corner, turns, finish, rig.geometry, pair.color.size, options.alignment is not None
        if (found := engine.registration) is not self._found:
            self._found, self._planes = found, Planes.of(found) if found else None
        distance = Distance(self._planes, rgb, *known) if self._planes else None
        self._report_options(engine)
        self._report(estimates)
        self._report_faults(estimates.faults)
        if not engine.options.bits:
            self._report_depth(estimates.bits)
        bits = engine.options.result_top(2 ** estimates.bits[0] - 1).bit_length()
        rgb, lens = finish(rgb), None if turns % 4 else rig.lens
        bits = min(bits, 8 * rgb.itemsize)
        facts = estimates, sensor_matrix(options), engine.confidence(), bits, lens, self._name
        return RestoredFrame(pair, rgb, *facts, distance, is_calibrated=rig.geometry is not None)

    def finished(self, restored: RestoredFrame) -> RestoredFrame:
        """As it is written and shown."""
        if not self._stamp:
            return restored
        return replace(restored, rgb=with_stamp(restored.rgb, 2**restored.bits - 1, restored.pair, self._name))

    def recall(self, pair: FramePair | None) -> None:
        pair = pair and self._as_told(pair)
        self.engine.recall(self._prepare(pair).decode(pair) if pair else None, _settings(pair) if pair else {})

    def look_ahead(self, pairs: Sequence[Callable[[], FramePair]], count: int) -> None:
        """As `Restorer.look_ahead`, with as many of `pairs` as are of the first one's kind."""
        rig = self._prepare(self._as_told(pairs[0]()))

        def load(loader: Callable[[], FramePair]) -> tuple[list[np.ndarray], Settings]:
            return rig.decode(pair := self._as_told(loader())), _settings(pair)

        alike = takewhile(lambda loader: rig.fits(self._as_told(loader())), pairs)
        self.engine.look_ahead([partial(load, loader) for loader in alike], count)

    def _as_told(self, pair: FramePair) -> FramePair:
        return pair.as_linear() if self._given.get("linear") else pair

    def _prepare(self, pair: FramePair) -> CalibratedRig:
        """Gives the engine the options that suit this pair."""
        if self._rig is None or not self._rig.fits(pair):
            self._check_roles(decode(pair.mono), decode(pair.color))
            self._rig = CalibratedRig(self._calibration, pair, undistort=self._undistort)
            self._news += [Event("warning", warning) for warning in self._rig.warnings]
        options = self._rig.options(pair)
        if changed := {
            name: value
            for name, value in options.items()
            if (name not in self._given or (name == "bits" and value)) and not _same(value, self._applied.get(name))
        }:
            self.engine.configure(**changed)
        self._applied = options
        return self._rig

    def _report_options(self, engine: Restorer) -> None:
        """Each is told once. What a calibration or a camera gave is not the user's to change."""
        idle = {name: text for name, text in engine.idle.items() if name in self._given}
        news = {name: Event("warning", text, topic=name) for name, text in idle.items()}
        news |= {"matrix": Event("notice", NO_MATRIX)} if engine.options.lacks_matrix else {}
        self._news += [news[name] for name in sorted(news.keys() - self._told_options)]
        self._told_options |= news.keys()

    def _report_depth(self, bits: tuple[int, int]) -> None:
        if (guessed := {count for count in bits if count not in (8, 16)}) - self._told_bits:
            self._told_bits |= guessed
            depths = " and ".join(map(str, sorted(guessed)))
            text = f"The 16-bit frames seem to hold {depths} bits, and are read so. If they hold more, give --bits."
            self._news.append(Event("notice", text))

    def _report_faults(self, faults: tuple[str, ...]) -> None:
        """Each is told once, and so is its first end."""
        for fault in faults:
            if fault not in self._told_faults:
                self._told_faults[fault], text = fault != "unseen", " ".join(ADVICE[fault])
                self._news.append(Event("warning" if self._told_faults[fault] else "notice", text, topic=fault))
        for fault in [fault for fault, lasts in self._told_faults.items() if lasts and fault not in faults]:
            self._told_faults[fault] = False
            self._news.append(Event("notice", f"This is over for now: {ADVICE[fault][0]}", topic=fault))

    def _report(self, estimates: Estimates) -> None:
        if estimates.matched != self._matched and "mono_blind" not in estimates.faults:
            self._matched = estimates.matched
            self._news.append(
                Event("notice", "The cameras match again.", topic="match")
                if self._matched
                else Event("warning", UNMATCHED, topic="match")
            )
        drift_px, slack_px = estimates.drift_px, self._rig.mapping.slack_px if self._rig and self._rig.mapping else 0
        if estimates.matched and abs(drift_px - self._told_drift_px) > max(
            _KNOCK_PX + slack_px, 0.3 * self._told_drift_px
        ):
            self._told_drift_px = drift_px
            text = _TOLD_OFF if self._rig and self._rig.is_told else _KNOCKED
            self._news.append(Event("warning", text.format(f"{drift_px:.1f}"), topic="drift"))

    def _check_roles(self, mono: np.ndarray, color: np.ndarray) -> None:
        if is_colorful(mono) and not is_colorful(color):
            raise SourceError(
                "The mono frames have colour and the colour frames have none. Swap the two: mono comes first."
            )
        if color.ndim == 2:
            raise SourceError(
                "The colour frames have one channel. Swap the two if mono is not first, or give --bayer for a mosaic."
            )
        if not is_colorful(color) and looks_like_mosaic(color[..., 1]):
            raise SourceError("The colour frames are a mosaic stored as grey. Give its order, as in --bayer RGGB.")
        if np.ptp(color) and (color[::7, ::7, :1] == color[::7, ::7]).all():
            text = "The colour frames have no colour, so the result is grey. Check that they are the colour camera's."
            self._news.append(Event("warning", text))
        if is_colorful(mono):
            self._news.append(Event("warning", "The mono frames have colour too. Their brightness alone is used."))


def _settings(pair: FramePair) -> Settings:
    """Cameras that encode their pixels seldom count their gain in decibels."""
    mono, color = pair.mono, pair.color
    gains = (mono.gain_db if mono.linear else None, color.gain_db if color.linear else None)
    return Settings(time_s=pair.time_ns / 1e9, exposure_us=(mono.exposure_us, color.exposure_us), gain_db=gains)


def _same(first: Any, second: Any) -> bool:
    return first is second or (not isinstance(first, np.ndarray) and first == second)
