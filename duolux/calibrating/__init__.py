"""Calibrations: the file, applying it to frames, and the steps that measure it."""
