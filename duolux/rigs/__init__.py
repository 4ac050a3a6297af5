"""Rigs: the rig file, finding cameras, putting them to work, and checking them."""
