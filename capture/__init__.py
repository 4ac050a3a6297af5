"""Cameras and files as sources of frame pairs: drivers, pixel formats, clocks, pairing, recordings."""
