"""Footage on disk: images, folders, videos and raw sensor dumps."""
