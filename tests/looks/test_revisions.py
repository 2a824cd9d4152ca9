"""A look's pixels do not change unless its revision does.

After raising a number in `histretinex/looks/revisions.py`, record its pixels with
``python -m tests.looks.test_revisions``. Add ``--unreleased`` to record a revision anew that no
release has had yet.
"""

import hashlib
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import histretinex as hr
from histretinex.looks.revisions import REVISIONS, revision, variant
from histretinex.options import LOOKS, Options

RECORD = Path(__file__).with_name("revisions.json")
SETTINGS = [
    {"look": "machine"},
    {"look": "machine", "strength": 0.5},
    {"gamma": 2.2},
    {"gamma": 3, "denoise": True, "strength": 0.8},
    {},
    {"denoise": True, "strength": 0.8},
    {"look": "photo"},
    {"look": "photo", "denoise": "fast"},
    {"look": "photo", "denoise": False, "shadows": 0.9, "exposure": 0.5},
]


def pictures():
    """Scenes from integers alone, which every system makes alike."""
    rows, columns = np.mgrid[:72, :96]
    noise = np.frombuffer(hashlib.shake_128(b"noise").digest(72 * 96 * 3), np.uint8)
    light = (columns // 3 + rows // 6 + 12 * (rows // 12 % 2 == columns // 16 % 2))[..., None]
    dark = (light * np.array([5, 4, 3]) // 5 + noise.reshape(72, 96, 3) % 7).astype(np.uint8)
    lamp, framed, floored = dark // 4, dark.copy(), dark.copy()
    lamp[10:18, 20:30], framed[:12], floored[:40] = 255, 255, 0
    deep = dark.astype(np.uint16) * 64
    return [dark, dark * 4, lamp, framed, floored, dark[..., 0], deep, (dark / 256).astype("f4")]


def checksum(key):
    stills, digest = pictures(), hashlib.sha256()
    clip = [stills[0] // fade for fade in (1, 1, 2, 4, 64, 1)] + [stills[1], stills[0], stills[2]]
    flash = stills[0].copy()
    flash[:20] = 220
    clip += [stills[0]] * 3 + [flash] + [(stills[1] * x).astype("u1") for x in (1, 0.9, 0.7, 0.4)]
    for settings in (one for one in SETTINGS if variant(Options(**one)) == key):
        results = [hr.enhance(still, backend="numpy", **settings) for still in stills]
        for result in (*results, *hr.enhance_stream(clip, backend="numpy", **settings)):
            digest.update((result * 255).astype("u1") if result.dtype == "f4" else result.tobytes())
    return digest.hexdigest()[:16]


@pytest.mark.parametrize("key", REVISIONS)
def test_the_pixels_are_those_of_the_revision(key):
    recorded = json.loads(RECORD.read_text())[key]
    assert {"revision": REVISIONS[key], "pixels": checksum(key)} == recorded, __doc__


def test_every_look_has_a_revision_that_is_checked():
    assert {variant(Options(**one)) for one in SETTINGS} == REVISIONS.keys()
    assert all(revision(Options(look=look)) >= 1 for look in LOOKS)


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for key, number in REVISIONS.items():
        new, old = {"revision": number, "pixels": checksum(key)}, record.get(key)
        unreleased = "--unreleased" in sys.argv and number > 1
        if old and old != new and old["revision"] >= number and not unreleased:
            sys.exit(f"the pixels of {key!r} have changed; raise its revision")
        record[key] = new
    RECORD.write_text(json.dumps(record, indent=2) + "\n")
