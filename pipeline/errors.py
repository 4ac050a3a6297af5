"""What can go wrong with a restoration. Each message names the cause and the remedy."""


class RestoreError(ValueError):
    """An image or option that the caller gave cannot be used."""
