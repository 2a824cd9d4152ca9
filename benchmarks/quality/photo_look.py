"""Print the photo look's scores on scenes that its aims were not chosen on, as Markdown.

    python -m benchmarks.quality.photo_look DATA

DATA holds pairs as low/ and high/ in `more/lol` and `more/fivek`, those of LOL that the aims were
chosen on in `lol/tune`, night photographs in `night/images`, and night clips in `arid`.
"""

import argparse
from functools import partial
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np

import histretinex as hr
from benchmarks.scenes import compressed, read, without_scenes_of

photo = partial(hr.enhance, look="photo")
CHANGES = {
    "saved as JPEG 92": partial(compressed, quality=92),
    "saved as JPEG 75": partial(compressed, quality=75),
    "halved": partial(cv2.resize, dsize=None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA),
    "turned, and cropped by a pixel": lambda picture: np.rot90(picture[1:, 1:]),
}
FRAMES, SETTLED = 30, 24


def unseen_pictures(data: Path) -> dict[str, list[Path]]:
    """List the dark pictures of each set. LOL has most scenes several times."""

    def listed(folder: str) -> list[Path]:
        return sorted((data / folder).iterdir())

    references = without_scenes_of(listed("more/lol/high"), listed("lol/tune/high"))
    return {
        "lol": [path.parents[1] / "low" / path.name for path in references],
        "fivek": listed("more/fivek/low")[::3],
        "night": listed("night/images")[::2],
    }


def print_pairs(paths: list[Path]) -> None:
    scores = []
    for path in paths:
        result, reference = photo(read(path)), read(path.parents[1] / "high" / path.name)
        scores.append([hr.metrics.psnr(result, reference), hr.metrics.ssim(result, reference)])
    print(f"{len(paths)} pairs of FiveK:", "{:.2f} dB, SSIM {:.3f}".format(*np.mean(scores, 0)))


def print_changes(paths: list[Path]) -> None:
    print("\n| The dark picture is first | Median | 90th percentile |\n|---|---:|---:|")
    pictures = [read(path) for path in paths]
    means = np.array([photo(picture).mean() for picture in pictures])
    for title, change in CHANGES.items():
        moves = np.abs([photo(change(picture)).mean() for picture in pictures] - means)
        print(f"| {title} |", "{:.1f} | {:.1f} |".format(*np.percentile(moves, [50, 90])))


def flicker(frames: list[np.ndarray]) -> float:
    """How much the median pixel changes from one frame to the next."""
    changes = np.abs(np.diff(np.array(frames, np.float32), axis=0)).mean(axis=(0, 3))
    return float(np.median(cv2.blur(changes, (9, 9))))


def print_clips(folder: Path) -> None:
    shares = []
    for path in sorted(folder.iterdir()):
        with av.open(path) as video:
            frames = [x.to_ndarray(format="rgb24") for x in islice(video.decode(video=0), FRAMES)]
        together = list(hr.enhance_stream(frames, look="photo"))[SETTLED:]
        shares.append(flicker(together) / flicker([photo(x) for x in frames[SETTLED:]]))
    print(f"\nFlicker left in {len(shares)} clips: median {np.median(shares):.2f}", end="")
    print(f", worst {max(shares):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    left_out = unseen_pictures(data)
    print_pairs(left_out["fivek"])  # not LOL's, on which the cleaner was trained
    print_changes(left_out["lol"] + left_out["night"])
    print_clips(data / "arid")


if __name__ == "__main__":
    main()
