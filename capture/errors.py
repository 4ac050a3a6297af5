"""What can go wrong with a source. Each message names the cause and the remedy."""


class SourceError(ValueError):
    """A file or setting that the user gave cannot be used."""


class CameraError(RuntimeError):
    """A camera failed, or cannot be reached."""
