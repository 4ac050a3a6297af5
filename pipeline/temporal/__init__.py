"""Each camera's running mean: motion, changes of light, and changes in the scene."""
