"""Other programs' calibrations."""
