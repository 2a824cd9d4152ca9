"""The revision of each look, which rises whenever its pixels change.

A ledger records it, so that a resumed folder never mixes two algorithms. Revision 1 is whatever a
release numbered 0.1.0 gave. `tests/looks/test_revisions.py` holds each number to its pixels.
"""

from histretinex.options import Options

REVISIONS = {"machine": 1, "curve, fixed gamma": 1, "curve": 3, "photo": 3}


def variant(options: Options) -> str:
    """Return the key of `REVISIONS` that the options fall under."""
    fixed = options.look == "curve" and options.gamma != "auto"
    return "curve, fixed gamma" if fixed else options.look


def revision(options: Options) -> int:
    """Return the revision of the pixels that the options give, for stills and sequences alike."""
    return REVISIONS[variant(options)]
