"""Brighten a camera or a video as it plays. Needs opencv-python.

python examples/live_stream.py            # the first camera; press Esc to stop
python examples/live_stream.py clip.mp4 --no-window
"""

import argparse
import time
from collections.abc import Iterator

import cv2
import numpy as np

import histretinex as hr

ESCAPE = 27


def frames(source: str) -> Iterator[np.ndarray]:
    """Yield BGR frames, which need no conversion."""
    capture = cv2.VideoCapture(int(source) if source.isdecimal() else source)
    if not capture.isOpened():
        raise SystemExit(f"cannot open {source}; pass a camera's number or a video file")
    try:
        while (frame := capture.read()[1]) is not None:
            yield frame
    finally:
        capture.release()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", nargs="?", default="0")
    parser.add_argument("--no-window", action="store_true")
    arguments = parser.parse_args()

    count, start = 0, time.perf_counter()
    for frame in hr.enhance_stream(frames(arguments.source), look="photo", denoise="fast"):
        count += 1
        if not arguments.no_window:
            cv2.imshow("histretinex", frame)
            if cv2.waitKey(1) == ESCAPE:
                break
    print(f"{count} frames in {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main()
