"""A module or a folder for each format, imported when a file first needs it.

Each has ``read(file, check_size) -> Picture``, and a writable one ``encode(picture, quality)`` too.
`heif` and `pillow` are no formats: they hold what several formats share.
"""
