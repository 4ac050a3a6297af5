"""Pixel formats, by their PFNC names."""

from typing import NamedTuple

from capture.errors import SourceError


class PixelFormat(NamedTuple):
    name: str
    layout: str  # mono; a Bayer order such as RGGB; or the order of the bytes: RGB, BGR, RGBA, BGRA, YUYV, UYVY
    bits: int = 8
    packing: str = ""  # "p" is a stream of bits, lowest first; "Packed" is GigE's two pixels in three bytes

    @property
    def is_bayer(self) -> bool:
        return self.layout in BAYER_ORDERS

    @property
    def samples(self) -> int:
        """Values for each pixel."""
        return 1 if self.is_bayer or self.layout == "mono" else 2 if "Y" in self.layout else len(self.layout)

    @property
    def bits_per_pixel(self) -> int:
        return {"p": self.bits, "Packed": 12}.get(self.packing, self.samples * (8 if self.bits == 8 else 16))


BAYER_ORDERS = ("RGGB", "GRBG", "GBRG", "BGGR")
_DEPTHS = [(8, ""), (16, ""), (10, "Packed"), (12, "Packed")] + [(bits, p) for bits in (10, 12, 14) for p in ("", "p")]
_SENSORS = {"Mono": "mono"} | {f"Bayer{order[:2]}": order for order in BAYER_ORDERS}
_INTERLEAVED = {
    "RGB": ["RGB8", "RGB8Packed"],
    "BGR": ["BGR8", "BGR8Packed"],
    "RGBA": ["RGBa8", "RGBA8Packed"],
    "BGRA": ["BGRa8", "BGRA8Packed"],
    "YUYV": ["YUV422_8", "YUV422_YUYV_Packed", "YCbCr422_8", "YUV422"],
    "UYVY": ["YUV422_8_UYVY", "YUV422Packed", "YCbCr422_8_CbYCrY"],
}
FORMATS = {
    entry.name.lower(): entry
    for entry in [
        *(
            PixelFormat(f"{name}{bits}{packing}", layout, bits, packing)
            for name, layout in _SENSORS.items()
            for bits, packing in _DEPTHS
        ),
        *(PixelFormat(name, layout) for layout, names in _INTERLEAVED.items() for name in names),
        *(PixelFormat(f"{layout}{bits}", layout, bits) for layout in ("RGB", "BGR") for bits in (10, 12, 14, 16)),
    ]
}


def pixel_format(name: str) -> PixelFormat:
    if found := FORMATS.get(name.lower()):
        return found
    raise SourceError(f"The pixel format {name} is not supported. Choose a Mono, Bayer, RGB8, BGR8 or YUV422 format.")


def format_name(layout: str, bits: int) -> str:
    """The name of an unpacked format."""
    return f"{'Mono' if layout == 'mono' else f'Bayer{layout[:2]}' if layout in BAYER_ORDERS else layout}{bits}"
