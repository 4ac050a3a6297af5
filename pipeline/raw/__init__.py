"""Linear sensor data: what has to happen before and after the stages, which work on sRGB levels."""
