"""python -m fitting tune|train PHOTOS: fits the pipeline's tuning or trains its fusion, and rewrites its file."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from fitting import training, tuning
from fitting.examples import example
from fitting.scenes import photos_in
from pipeline.fusion.network import WEIGHTS, networks
from pipeline.tuning import TUNINGS


def tune(photos: list[Path], scenes: int) -> None:
    fitted = TUNINGS["live"]
    for names, count, is_still in ((tuning.IN_A_FRAME, scenes, True), (tuning.IN_TIME, scenes // 4 + 1, False)):
        takes = [tuning.take(photos, seed, is_still=is_still) for seed in range(count)]
        tuning.write(fitted := tuning.fit(fitted, names, takes, 1.5, print), names)


def train(photos: list[Path], scenes: int, minutes: float, rate: float, *, afresh: bool) -> None:
    with ProcessPoolExecutor() as pool:
        examples = [own for own in pool.map(partial(example, photos), range(scenes), chunksize=20) if own]
    parameters = training.untrained(np.random.default_rng(0)) if afresh else training.imported(networks())

    def save(progress: str) -> None:
        training.save_weights(parameters, WEIGHTS)
        print(progress, flush=True)

    training.train(examples, parameters, minutes, rate, save)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m fitting", description=__doc__)
    parser.add_argument("job", choices=["tune", "train"])
    parser.add_argument("photos", type=Path, help="a folder of clean photographs, about 1000 pixels long")
    parser.add_argument("--scenes", type=int, help="to draw: 64 for tune, and 2500 for train")
    parser.add_argument("--minutes", type=float, default=40, help="of training")
    parser.add_argument("--rate", type=float, default=0.004, help="Adam's largest step")
    parser.add_argument("--afresh", action="store_true", help="train from random weights, not from the present ones")
    args = parser.parse_args()
    if not (photos := photos_in(args.photos)):
        parser.error(f"{args.photos} holds no PNG, JPEG or WebP file. Give a folder of photographs.")
    if args.job == "tune":
        tune(photos, args.scenes or 64)
    else:
        train(photos, args.scenes or 2500, args.minutes, args.rate, afresh=args.afresh)


if __name__ == "__main__":
    main()
