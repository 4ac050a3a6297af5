"""Unpacking, against a packer that works bit by bit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from capture.errors import SourceError
from capture.formats import BAYER_ORDERS, FORMATS
from capture.frames import Frame
from capture.pixels import decode, frame_from_array, unpack
from tests.scenes import mosaic


def packed(values, form):
    if form.packing == "p":
        return np.packbits((values[:, None] >> np.arange(form.bits)) & 1, bitorder="little").tobytes()
    if form.packing == "Packed":
        high, low = divmod(values.reshape(-1, 2), 2 ** (form.bits - 8))
        return np.uint8([high[:, 0], low[:, 0] + 16 * low[:, 1], high[:, 1]]).T.tobytes()
    return values.astype("u1" if form.bits == 8 else "<u2").tobytes()


@pytest.mark.parametrize("form", [form for form in FORMATS.values() if form.samples == 1], ids=lambda form: form.name)
@given(st.integers(1, 9), st.integers(1, 5), st.integers(0, 3))
def test_sensor_formats_unpack_bit_exact(form, width, height, padding):
    width *= 2 if form.packing == "Packed" else 1
    counts = np.random.default_rng(width).integers(0, 2**form.bits, (height, width))
    data = (
        b"".join(packed(row, form) + b"\xff" * padding for row in counts) if padding else packed(counts.ravel(), form)
    )
    frame = Frame(np.frombuffer(data + b"spare", np.uint8), form.name, width, height, padding_bytes=padding)
    np.testing.assert_array_equal(unpack(frame), counts)


@pytest.mark.parametrize(
    ("name", "two_pixels"),
    [
        ("RGB8", [200, 100, 50] * 2),
        ("BGR8", [50, 100, 200] * 2),
        ("RGBa8", [200, 100, 50, 0] * 2),
        ("BGRa8", [50, 100, 200, 0] * 2),
        ("YUV422_8", [124, 86, 124, 182]),
        ("YUV422_8_UYVY", [86, 124, 182, 124]),
    ],
)
def test_colour_formats_give_rgb(name, two_pixels):
    frame = Frame(np.uint8([*two_pixels, 9, 9] * 2), name, 2, 2, padding_bytes=2)
    assert np.abs(decode(frame).astype(int) - (200, 100, 50)).max() <= ("YUV" in name)


@pytest.mark.parametrize("order", BAYER_ORDERS)
def test_red_and_blue_are_not_swapped_and_depth_is_kept(order):
    frame = frame_from_array(mosaic(np.full((8, 8, 3), (4095, 2048, 1), np.uint16), order), layout=order, bits=12)
    assert decode(frame)[4, 4].tolist() == [65535, 32776, 16]


def test_a_short_buffer_is_refused():
    with pytest.raises(SourceError, match="needs 24 bytes but has 23"):
        unpack(Frame(np.zeros(23, np.uint8), "Mono12p", 4, 4))
