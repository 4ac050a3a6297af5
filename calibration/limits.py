"""The most that a calibration may describe, and that another program's file may hold."""

MOST_SIDE = 30_000  # pixels
MOST_VALUES = 20_000  # aliases can make a small file huge
MOST_DEPTH = 8  # of nesting
