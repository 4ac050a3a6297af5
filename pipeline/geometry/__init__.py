"""Where the colour camera is and how it is turned, found from the pictures and followed through a stream."""
