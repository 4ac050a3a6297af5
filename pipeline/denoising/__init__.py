"""Noise: measuring it, and removing it in space and in time."""
