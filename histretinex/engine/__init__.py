"""Running frames on a backend.

`registry` finds a `backend`, and `pipeline` takes a chunk of frames through its primitives.
"""
