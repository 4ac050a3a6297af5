"""The largest frames that the stages take."""

MOST_PIXELS = 120_000_000
MOST_SIDE = 30_000  # OpenCV's remap counts in 16 bits
