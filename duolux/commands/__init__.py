"""One module for each command. Heavy libraries load inside the commands, so that `--help` is quick."""
