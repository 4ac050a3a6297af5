"""`duolux calibrate` and its steps"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from duolux.commands import options as shared
from duolux.commands.options import dimensions, numbers
from duolux.errors import UsageError
from duolux.settings import Settings

if TYPE_CHECKING:
    from calibration.boards import Board
    from duolux.calibrating.outcome import Outcome
    from duolux.calibrating.shots import Shots

app = typer.Typer(no_args_is_help=True, help="Measure a rig. Each step writes its own part of one calibration file.")

FILE = Path("rig-calibration.yaml")
First = Annotated[
    Path, typer.Argument(metavar="MONO|FILE.mcap|RIG.yaml", help="Mono footage, a recording or a live rig.")
]
Second = Annotated[Path | None, typer.Argument(metavar="[COLOR]", help="The colour footage that goes with MONO.")]
Output = Annotated[Path, typer.Option("-o", "--output", metavar="CAL.yaml", help="The calibration file to add to.")]
Html = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="The report page. By default it is beside the file.")
]
Frames = Annotated[int, typer.Option(min=1, metavar="N", help="Look at no more than N pairs.")]
GainDb = Annotated[float | None, typer.Option(min=-100, max=200, help="The cameras' gain, for files that do not say.")]
Nearest = Annotated[float | None, typer.Option(min=0.01, max=1e6, help="The nearest thing you will film, in metres.")]
BoardSize = Annotated[str, typer.Option("--board", metavar="9x6", help="Inner corners; for ChArUco, squares.")]
SquareMm = Annotated[float, typer.Option(help="The side of a square, as measured.")]
Charuco = Annotated[str | None, typer.Option(metavar="DICT_4X4_250", help="A ChArUco board's marker dictionary.")]
MarkerMm = Annotated[float | None, typer.Option(help="The side of its markers. By default 3/4 of a square.")]


def _board(size: str, square_mm: float, charuco: str | None, marker_mm: float | None) -> "Board":
    from calibration.boards import Board

    if marker_mm and not charuco:
        raise UsageError("--marker-mm describes a ChArUco board. Add its dictionary, as in --charuco DICT_4X4_250.")
    return Board(dimensions("--board", size), square_mm, charuco, marker_mm)


def _shots(
    first: Path, second: Path | None, bayer: str | None, size: str | None, bits: int | None, linear: bool
) -> "Shots":
    from duolux.calibrating.shots import Shots

    return Shots(first, second, shared.raw_layout(bayer, size, bits, linear))


def _outcome(output: Path, report: Path | None, overwrite: bool, html: Path | None = None) -> "Outcome":
    from duolux.calibrating.outcome import Outcome

    if report and report.suffix.lower() in (".html", ".htm"):
        report, html = None, report
    return Outcome(output, report, overwrite, html)


@app.command("print")
def print_board(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE.pdf")] = Path("board.pdf"),
    board: BoardSize = "9x6",
    square_mm: SquareMm = 25,
    charuco: Charuco = None,
    marker_mm: MarkerMm = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Write a board as a PDF at true scale."""
    from calibration.printing import board_pdf
    from duolux.outputs.guard import claim
    from duolux.terminal import say

    data, paper = board_pdf(_board(board, square_mm, charuco, marker_mm))
    claim(output, overwrite=overwrite)
    output.write_bytes(data)
    say(f"Wrote {output}. Print it on {paper} at 100%, glue it to something flat, and measure a square.")


@app.command()
def board(
    first: First,
    second: Second = None,
    output: Output = FILE,
    board: BoardSize = "9x6",
    square_mm: SquareMm = 25,
    charuco: Charuco = None,
    marker_mm: MarkerMm = None,
    lens: Annotated[str, typer.Option(metavar="auto|plain|rational|fisheye", help="The lens model.")] = "auto",
    nearest_m: Nearest = None,
    report: shared.Report = None,
    html: Html = None,
    overwrite: shared.Overwrite = False,
    bayer: shared.Bayer = None,
    size: shared.Size = None,
    bits: shared.Bits = None,
    duration: shared.Duration = None,
    no_preview: shared.NoPreview = False,
    host: shared.Host = "127.0.0.1",
    port: shared.Port = None,
) -> None:
    """Lenses and baseline, from views of a chessboard or ChArUco board."""
    from calibration.intrinsics import KINDS
    from duolux.calibrating.board import calibrate_board

    if lens.lower() not in ("auto", *KINDS):
        raise UsageError(f"--lens is {lens!r}. Choose auto, {', '.join(KINDS)}.")
    calibrate_board(
        _shots(first, second, bayer, size, bits, False),
        _board(board, square_mm, charuco, marker_mm),
        _outcome(output, report, overwrite, html or output.with_name(f"{output.stem}.html")),
        Settings(duration_s=duration, preview=not no_preview, host=host, port=port),
        lens=None if lens.lower() == "auto" else lens.lower(),
        nearest_m=nearest_m,
    )


@app.command()
def scene(
    first: First,
    second: Second = None,
    output: Output = FILE,
    frames: Frames = 12,
    report: shared.Report = None,
    html: Html = None,
    overwrite: shared.Overwrite = False,
    bayer: shared.Bayer = None,
    size: shared.Size = None,
    bits: shared.Bits = None,
) -> None:
    """The alignment with no board, from ordinary footage."""
    from duolux.calibrating.scene import calibrate_scene

    outcome = _outcome(output, report, overwrite, html or output.with_name(f"{output.stem}-scene.html"))
    calibrate_scene(_shots(first, second, bayer, size, bits, False), outcome, frames)


def _still_step(name: str, summary: str) -> None:
    @app.command(name, help=summary)
    def step(
        first: First,
        second: Second = None,
        output: Output = FILE,
        frames: Frames = 100,
        gain_db: GainDb = None,
        report: shared.Report = None,
        overwrite: shared.Overwrite = False,
        bayer: shared.Bayer = None,
        size: shared.Size = None,
        bits: shared.Bits = None,
        linear: shared.Linear = False,
    ) -> None:
        from duolux.calibrating.sensors import calibrate_dark, calibrate_flat

        measure = calibrate_dark if name == "dark" else calibrate_flat
        measure(_shots(first, second, bayer, size, bits, linear), _outcome(output, report, overwrite), frames, gain_db)


_still_step("dark", "Black level, hot pixels and pattern, with the lenses capped.")
_still_step("flat", "Noise from a still scene, and shading from an even one.")


@app.command()
def balance(
    first: First,
    second: Second = None,
    output: Output = FILE,
    grey_card: Annotated[bool, typer.Option("--grey-card", help="A grey card fills the middle third.")] = False,
    frames: Frames = 12,
    report: shared.Report = None,
    overwrite: shared.Overwrite = False,
    bayer: shared.Bayer = None,
    size: shared.Size = None,
    bits: shared.Bits = None,
    linear: shared.Linear = False,
) -> None:
    """λ, response and white balance, from footage or a grey card."""
    from duolux.calibrating.colors import calibrate_balance

    shots = _shots(first, second, bayer, size, bits, linear)
    calibrate_balance(shots, _outcome(output, report, overwrite), frames, grey_card=grey_card)


@app.command()
def chart(
    source: Annotated[
        Path | None, typer.Argument(metavar="[IMAGE|FILE.mcap|RIG.yaml]", help="The colour camera's view of the chart.")
    ] = None,
    output: Output = FILE,
    corners: Annotated[str | None, typer.Option(metavar="X,Y,...", help="The four corner patches' centres.")] = None,
    matrix: Annotated[str | None, typer.Option(metavar="M11,...,M33", help="Type the matrix in instead.")] = None,
    report: shared.Report = None,
    overwrite: shared.Overwrite = False,
    bayer: shared.Bayer = None,
    size: shared.Size = None,
    bits: shared.Bits = None,
    linear: shared.Linear = False,
) -> None:
    """A colour matrix, from a 24-patch chart or typed in."""
    from duolux.calibrating.colors import calibrate_chart

    outcome, typed = _outcome(output, report, overwrite), numbers("--matrix", matrix, 9)
    if typed and not source:
        outcome.claim("color_matrix")
        outcome.save({"color_matrix": (rows := [typed[:3], typed[3:6], typed[6:]])}, {"color_matrix": rows})
    elif source and not typed:
        calibrate_chart(_shots(source, None, bayer, size, bits, linear), outcome, numbers("--corners", corners, 8))
    else:
        raise UsageError("Give either a picture of the chart or --matrix.")


@app.command("import")
def import_(
    files: Annotated[list[Path], typer.Argument(help="KITTI's text, OpenCV's YAML, or two ROS files, mono first.")],
    output: Output = FILE,
    cameras: Annotated[str, typer.Option(metavar="MONO,COLOR", help="Which of KITTI's cameras.")] = "00,02",
    size: Annotated[str | None, typer.Option(metavar="WxH[,WxH]", help="For an OpenCV file with no size.")] = None,
    unit_mm: Annotated[float | None, typer.Option(min=1e-6, help="The unit of OpenCV's T. By default m or mm.")] = None,
    nearest_m: Nearest = None,
    overwrite: shared.Overwrite = False,
) -> None:
    """Take the geometry from another program's calibration."""
    from calibration.exchange import import_geometry
    from capture.text import read_text
    from duolux.terminal import say

    outcome, layout = _outcome(output, None, overwrite), shared.raw_layout(None, size, None, False)
    outcome.claim("geometry", "scene", inputs=tuple(files))
    mono, color = (f"{number:.0f}" for number in numbers("--cameras", cameras, 2) or ())
    geometry = import_geometry(
        [read_text(file) for file in files],
        cameras=(mono, color),
        sizes=(layout.size, layout.color_size),
        unit_mm=unit_mm,
    )
    say(f"Baseline {geometry.baseline_mm:.2f} mm, mono focal length {geometry.mono.focal_px[0]:.1f} px.")
    outcome.save({"geometry": geometry.model_copy(update=shared.given(nearest_m=nearest_m)), "scene": None}, {})


@app.command()
def export(
    calibration: Annotated[Path, typer.Argument(metavar="CAL.yaml")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FOLDER", help="Gets mono.yaml and color.yaml.")],
    overwrite: shared.Overwrite = False,
) -> None:
    """Write the geometry as ROS camera_info files."""
    import yaml

    from calibration.exchange import camera_infos
    from duolux.calibrations import load_calibration
    from duolux.outputs.guard import claim, refuse_clashes
    from duolux.terminal import say

    if not (geometry := getattr(load_calibration(calibration), "geometry", None)):
        raise UsageError(f"{calibration} holds no lenses. Run `duolux calibrate board` first.")
    files = {output / f"{info['camera_name']}.yaml": info for info in camera_infos(geometry)}
    refuse_clashes(list(files), [calibration])
    for path in files:
        claim(path, overwrite=overwrite)
    for path, info in files.items():
        path.write_text(yaml.safe_dump(info, sort_keys=False, default_flow_style=None), encoding="utf-8")
        say(f"Wrote {path}")
