"""Recordings: MCAP files with ROS 2 messages, written so that a crash loses nothing, and read whatever their state."""
