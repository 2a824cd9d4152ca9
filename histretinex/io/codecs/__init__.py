"""One module per format, each imported when a file first needs it.

Each has ``read(file, check_size) -> Picture``; a writable one, ``encode(picture, quality)`` too.
"""
