"""The most that a calibration may describe, and that another program's file may hold."""

MOST_SIDE = 30_000  # pixels
MOST_FILE_BYTES = 7 * 2**20  # with a rig file, it fits in a recording's notes
MOST_OFFSET_LETTERS = 3_400_000  # for each camera, which leaves half a megabyte for the rest of the file
MOST_OFFSETS = 360_000_000  # three channels of the largest frame
MOST_VALUES = 20_000  # aliases can make a small file huge
MOST_DEPTH = 8  # of nesting
