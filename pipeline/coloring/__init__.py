"""From the colour frame to colour at every mono pixel: match, scribble, propagate, seed and upsample."""
