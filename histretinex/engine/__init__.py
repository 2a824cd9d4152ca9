"""Run the method on a backend.

`registry` chooses a `backend.Backend`, and `pipeline` takes chunks of frames through its methods.
"""
