"""Saves a picture when something moves, at most once a second. Ctrl-C ends it.

python snapshot_on_motion.py RIG.yaml|RECORDING.mcap FOLDER
"""

import sys
from contextlib import suppress
from pathlib import Path

import cv2

import duolux

CHANGED_LEVELS, MOVING_SHARE = 20, 0.01

(folder := Path(sys.argv[2])).mkdir(exist_ok=True)
before, saved_ns = None, None
with suppress(KeyboardInterrupt), duolux.open(sys.argv[1], preset="live") as stream:
    for frame in stream:
        small = cv2.resize(frame.rgb8, (80, 60), interpolation=cv2.INTER_AREA)
        moves = before is not None and (cv2.absdiff(small, before) > CHANGED_LEVELS).mean() > MOVING_SHARE
        if moves and (saved_ns is None or frame.time_ns - saved_ns >= 10**9):
            path, saved_ns = folder / f"{frame.time_ns}.jpg", frame.time_ns
            cv2.imwrite(str(path), cv2.cvtColor(frame.rgb8, cv2.COLOR_RGB2BGR))
            print(f"Saved {path}")
        before = small
