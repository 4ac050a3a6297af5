"""Recordings: keeping, replaying and exporting them."""
