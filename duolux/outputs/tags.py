"""What a picture or a video says of itself: when it was filmed, and by which rig."""

from datetime import UTC, datetime
from typing import NamedTuple

from PIL import Image
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import IFDRational

from capture.frames import Frame, FramePair


class Tags(NamedTuple):
    time: datetime | None = None
    exposure_us: float | None = None
    name: str | None = None

    @classmethod
    def of(cls, pair: FramePair, name: str | None, frame: Frame | None = None) -> "Tags":
        """For the mono frame, unless another `frame` of the pair is given."""
        frame = frame or pair.mono
        return cls(pair.wall.at(frame.time_ns) if pair.wall else None, frame.exposure_us, name)

    def fields(self) -> tuple[dict[int, bytes], dict[int, bytes]]:
        """The texts of TIFF itself, and those of EXIF."""
        general = {Base.Model: self.name, Base.ImageDescription: self.name, Base.Software: "duolux"}
        own = {}
        if time := self.time:
            date, zone = f"{time:%Y:%m:%d %H:%M:%S}", time.isoformat(timespec="seconds")[19:25]
            general[Base.DateTime] = date
            own = dict.fromkeys((Base.DateTimeOriginal, Base.DateTimeDigitized), date)
            own |= dict.fromkeys((Base.OffsetTime, Base.OffsetTimeOriginal, Base.OffsetTimeDigitized), zone)
            own[Base.SubsecTimeOriginal] = f"{time:%f}"
        texts = [{int(tag): text.encode() for tag, text in group.items() if text} for group in (general, own)]
        return texts[0], texts[1]

    def exif(self) -> bytes:
        """With JPEG's six bytes before it. Empty if there is nothing to say."""
        (general, own), exif = self.fields(), Image.Exif()
        exif.update(general)
        exif.get_ifd(IFD.Exif).update({tag: text.decode() for tag, text in own.items()})
        if self.exposure_us:
            exif.get_ifd(IFD.Exif)[Base.ExposureTime] = IFDRational(round(self.exposure_us), 10**6)
        return exif.tobytes() if any(self) else b""

    def metadata(self) -> dict[str, str]:
        """For a video that begins with this frame. Its creation time has no zone, so the comment repeats it."""
        found = {"title": self.name} if self.name else {}
        if time := self.time:
            found |= {"creation_time": f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}Z", "comment": time.isoformat()}
        return found
