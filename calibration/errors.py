"""What can go wrong with a calibration. Each message names the cause and the remedy."""


class CalibrationError(ValueError):
    """The images, board or calibration file that the user gave cannot be used."""
