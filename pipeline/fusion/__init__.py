"""From matched colour to the picture's: fill holes, denoise in space, weigh the two cameras, and upsample."""
