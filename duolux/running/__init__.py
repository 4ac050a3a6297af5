"""A run: the loop, what steers it, and the account that it gives."""
