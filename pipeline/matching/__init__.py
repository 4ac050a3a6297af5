"""Which colour pixel shows each mono pixel: features, disparity and trust."""
