"""From a mono and a colour array to a restored array. One module for each stage, and no I/O."""
