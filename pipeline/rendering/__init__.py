"""From levels to a picture: white balance, matrix and tone."""
