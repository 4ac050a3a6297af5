"""What can go wrong in the application. Each message names the cause and the remedy."""


class UsageError(ValueError):
    """A flag, rig file or output path that the user gave cannot be used."""


class RunError(RuntimeError):
    """A run could not go on, through no fault of its input: a full disk, or cameras that sent nothing."""
