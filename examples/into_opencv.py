"""Frames into OpenCV code: draws the outlines of red things, and saves the last picture.

python into_opencv.py RIG.yaml OUT.png [FRAMES]
"""

import sys
from itertools import islice

import cv2

import duolux

with duolux.open(sys.argv[1]) as stream:
    for frame in islice(stream, int(sys.argv[3]) if len(sys.argv) > 3 else 60):
        bgr = cv2.cvtColor(frame.rgb8, cv2.COLOR_RGB2BGR)
        is_red = cv2.inRange(cv2.cvtColor(bgr, cv2.COLOR_BGR2Lab), (0, 155, 135), (255, 255, 255))
        outlines, _ = cv2.findContours(is_red, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
        cv2.drawContours(bgr, [own for own in outlines if cv2.contourArea(own) > 100], -1, (0, 255, 0), 2)

cv2.imwrite(sys.argv[2], bgr)
print(f"Looked at {stream.report['restored']} of {stream.report['pairs']} frames.")
