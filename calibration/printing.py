"""A board as a PDF at true scale."""

import io

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from calibration.boards import Board
from calibration.errors import CalibrationError

PAPERS_MM = {"A4": (297, 210), "A3": (420, 297), "A2": (594, 420), "A1": (841, 594), "A0": (1189, 841)}
_MARGIN_MM = 12
_DOTS_PER_MM = 12
_MOST_SIDE_MM = 2000


def board_pdf(board: Board) -> tuple[bytes, str]:
    """The file, and the smallest paper that holds it."""
    squares = np.add(board.corners, 1)
    needed_mm = squares * board.square_mm + 2 * _MARGIN_MM
    if needed_mm.max() > _MOST_SIDE_MM:
        raise CalibrationError(f"The board would be over {_MOST_SIDE_MM} mm long. Use fewer or smaller squares.")
    fitting = ((name, size) for name, size in PAPERS_MM.items() if (np.sort(needed_mm)[::-1] <= size).all())
    paper, size_mm = next(fitting, (f"{needed_mm[0]:.0f}x{needed_mm[1]:.0f} mm", np.sort(needed_mm)[::-1]))
    dots = max(round(board.square_mm * _DOTS_PER_MM), 48)  # to a square; the resolution is chosen to make it whole
    per_mm = dots / board.square_mm
    if board.dictionary:
        pattern = board.charuco().generateImage((squares * dots).tolist()) > 127
    else:
        pattern = (np.add.outer(np.arange(squares[1]), np.arange(squares[0])) % 2 == 1).repeat(dots, 0).repeat(dots, 1)
    width, height = (round(side * per_mm) for side in (size_mm if squares[0] >= squares[1] else size_mm[::-1]))
    page = Image.new("1", (width, height), 1)
    page.paste(Image.fromarray(pattern), ((width - pattern.shape[1]) // 2, (height - pattern.shape[0]) // 2))
    label = f"--board {board.size[0]}x{board.size[1]} --square-mm {board.square_mm:g}"
    label += (
        f" --charuco {board.dictionary} --marker-mm {board.charuco().getMarkerLength():g}" if board.dictionary else ""
    )
    place, font = (_MARGIN_MM * per_mm, height - 8 * per_mm), ImageFont.load_default(2.5 * per_mm)
    ImageDraw.Draw(page).text(place, f"{label}     Print at 100%, and measure a square.", fill=0, font=font)
    page.save(file := io.BytesIO(), "PDF", resolution=per_mm * 25.4)
    return file.getvalue(), paper
