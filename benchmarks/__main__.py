"""Each benchmark prints Markdown tables. Run them with nothing else running."""

import argparse
from importlib import import_module
from pathlib import Path

BENCHMARKS = {
    "motion": "real stereo video: quality from dark to day, and speed",
    "light": "the least light that gives a colour picture",
    "takes": "long takes in the dark: still, hand-held, at nightfall, and with things that move or change",
    "endurance": "2,000 frames in the dark, with the black level given and estimated",
    "faults": "each fault of one camera from nothing to total, beside each camera's own picture",
    "rigs": "quality on raw sensors from day to starlight, and on real pairs",
    "quality": "PSNR and SSIM of each preset and baseline, on the paper's ideal sensors",
    "paper": "the paper's ablations and sampling criteria",
    "video": "the gain from past frames on ideal sensors, and flicker",
    "speed": "time beside the baselines and for each stage, on a busy computer too; memory",
    "live": "start-up, the cost of each output, and the rates that hold",
    "promptness": "the demo's latency beside busy programs, and its skips and notices with a browser",
    "clients": "the rate and latency of each live output at a real client, and of duolux.open",
    "capture": "unpacking, the cost and latency of capture, and the cost of a viewer",
    "soak": "twenty minutes with 20 unplugs",
    "recording": "write cost, kills, and replay's memory",
    "events": "visits that are found and false events in simulated nights, and the cost of watching",
    "compression": "the ratio, the cost and the error of each way to compress a recording",
    "morning": "a still beside the whole replay, the cost of a time-lapse, saturation with no matrix, and disparity",
    "weeks": "three weeks on a fast clock and a small disk, with kills",
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
commands = parser.add_subparsers(dest="name", required=True)
for name, summary in BENCHMARKS.items():
    command = commands.add_parser(name, help=summary)
    if name in ("light", "takes", "endurance", "faults", "rigs", "quality", "paper", "video", "speed"):
        command.add_argument("middlebury", type=Path, help="a folder of scenes, each with view1, view2 and view5.png")
    if name in ("light", "takes", "endurance", "faults", "rigs", "quality", "paper"):
        command.add_argument("--step", type=int, default=1, help="take every Nth scene")
    if name in ("quality", "video"):
        command.add_argument(
            "--stereo", type=Path, help="a sequence in left/ and right/: Scene Flow, or KITTI for video"
        )
    if name == "rigs":
        command.add_argument("--pairs", type=Path, help="folders of mono.png, color.png and spots.csv")
    if name == "motion":
        command.add_argument("videos", type=Path, nargs="+", help="folders of frames in left/ and right/")
    if name == "takes":
        command.add_argument("--takes", nargs="+", default=[], help="by default all")
        command.add_argument("--methods", nargs="+", default=["live", "replay", "single"])
        command.add_argument("--variants", nargs="+", default=["usual"], help="other sensors and kinds of frames")
    if name == "faults":
        command.add_argument("--faults", nargs="+", default=[], help="such as 'color dark'; by default all")
        command.add_argument("--methods", nargs="+", default=["live", "best"])
    if name == "soak":
        command.add_argument("--steady", action="store_true", help="leave the cameras plugged in")
    if name == "quality":
        command.add_argument("--methods", nargs="+", default=["sgbm", "flow", "paper", "live", "best"])
arguments = vars(parser.parse_args())
import_module(f"benchmarks.{arguments.pop('name')}").main(**arguments)
