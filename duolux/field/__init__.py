"""A rig that nobody attends: its events, its hours, and its messages."""
