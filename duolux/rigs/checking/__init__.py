"""`duolux check`: films with a rig for some seconds, and judges what it measures."""
