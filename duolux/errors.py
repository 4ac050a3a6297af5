"""What can go wrong in the application. Each message names the cause and the remedy."""


class UsageError(ValueError):
    """A flag, rig file or output path that the user gave cannot be used."""
