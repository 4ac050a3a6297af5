"""The steps of `duolux calibrate`: each takes footage to a measurement, a part of the file, and a report."""
