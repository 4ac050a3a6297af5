"""From counts to levels with a known noise: black, defects, the mosaic and curves."""
