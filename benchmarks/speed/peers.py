"""Time histretinex beside its peers, on uint8 RGB with `look="curve"` unless another is named.

    python -m benchmarks.speed.peers [--pictures FOLDER] [--plot speed.png] [PART ...]

Everything is free to use all cores.
"""

import argparse
from collections import deque
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps
from skimage import exposure

import histretinex as hr
from benchmarks.baselines import clahe, equalize, lime
from benchmarks.speed.first_run import cold_stream, first_run, whole_processes
from benchmarks.speed.scaling import against_resolution
from benchmarks.timing import Call, Pictures, heading, in_turn, megabytes, ms, row, seconds

ROUNDS = 3


def ratios(pictures: Pictures) -> None:
    small, large = pictures.one(1000, 664), pictures.one(3840, 2160)
    batch, tiny = pictures.stack(64, 600, 400), pictures.stack(1024, 224, 224)
    film = [np.roll(pictures.one(1920, 1080), shift, axis=1) for shift in range(30)]
    deep, floats = large * np.uint16(257), large / np.float32(255)

    def each(frames: object) -> Call:
        return lambda: deque(map(clahe, frames), 0)

    def stream(frames: object) -> None:
        deque(hr.enhance_stream(frames, backend="numba"), 0)

    thumb, vga, spare = pictures.one(224, 224), pictures.one(640, 480), large.copy()
    ours = partial(hr.enhance, backend="numba")  # as "auto" does once its kernels are ready
    many, into = partial(hr.enhance_batch, backend="numba"), partial(ours, out=spare)
    photo, machine = partial(ours, look="photo"), partial(ours, look="machine")
    denoised, portable = partial(ours, denoise=True), partial(ours, backend="numpy")
    fast = partial(photo, denoise="fast")
    small_clahe, ours_large = partial(clahe, small), partial(ours, large)
    cases = [
        ("224×224", ours, thumb, "CLAHE", partial(clahe, thumb)),
        ("640×480", ours, vga, "`equalizeHist`", partial(equalize, vga)),
        ("1000×664", ours, small, "`equalizeHist`", partial(equalize, small)),
        ("3840×2160", ours, large, "`equalizeHist`", partial(equalize, large)),
        ("3840×2160 into `out=`", into, large, "copy", partial(np.copyto, spare, large)),
        ("64 of 600×400", many, batch, "CLAHE", each(batch)),
        ("1,024 of 224×224", many, tiny, "CLAHE", each(tiny)),
        ("3840×2160, uint16", ours, deep, "uint8", ours_large),
        ("3840×2160, float32", ours, floats, "uint8", ours_large),
        ("1000×664, `denoise=True`", denoised, small, "CLAHE", small_clahe),
        ("1000×664, photo", photo, small, "CLAHE", small_clahe),
        ("3840×2160, photo", photo, large, "CLAHE", partial(clahe, large)),
        ('3840×2160, photo, `denoise="fast"`', fast, large, "CLAHE", partial(clahe, large)),
        ("1000×664, machine", machine, small, "curve", partial(ours, small)),
        ("1000×664, NumPy backend", portable, small, "CLAHE", small_clahe),
        ("64 of 224×224, listed", many, list(tiny[:64]), "stacked", partial(many, tiny[:64])),
        ("30 of 1920×1080, streamed", stream, film, "CLAHE", each(film)),
    ]
    cases += _tensor_cases(thumb)
    rounds: dict[str, list[list[float]]] = {name: [] for name, *_ in cases}
    for _ in range(ROUNDS):  # a busy minute then spoils one round of each case, not all of one
        for name, method, images, _, peer in cases:
            calls = partial(method, images), peer
            rounds[name].append(
                in_turn(calls, 41 if sum(x.size for x in images) <= small.size else 9)
            )
    heading("Beside a peer", "Case", "ms", "Peer", "Ratio")
    for name, _, _, peer_name, _ in cases:
        own, theirs = sorted(rounds[name], key=lambda x: x[0] / x[1])[ROUNDS // 2]
        row(name, ms(own), peer_name, f"{own / theirs:.2f}")


def _tensor_cases(image: np.ndarray) -> list[tuple]:
    """A picture as a data loader's worker has it, on one thread. They need PyTorch."""
    if not find_spec("torch"):
        return []
    import torch

    from histretinex_torch import Enhance

    planes = (np.moveaxis(image, -1, 0) / np.float32(255)).copy()
    tensor, cases = torch.from_numpy(planes), []
    for look in ("curve", "machine"):
        options = {"look": look, "backend": "numba", "threads": 1}
        step, plain = Enhance(**options), partial(hr.enhance, image, **options)
        name = f"224×224 tensor, {look}"
        cases.append((name, lambda _, step=step: step(tensor), planes, "uint8", plain))
    return cases


def peers(pictures: Pictures) -> None:
    image = pictures.one(1000, 664)
    pillow = Image.fromarray(image)
    methods = {
        "a plain copy": image.copy,
        "histretinex": partial(hr.enhance, image, backend="numba"),
        "OpenCV CLAHE": partial(clahe, image),
        "Pillow `ImageOps.equalize`": partial(ImageOps.equalize, pillow),
        "scikit-image `equalize_hist`": lambda: exposure.equalize_hist(image.reshape(664, -1)),
        "scikit-image `equalize_adapthist`": partial(exposure.equalize_adapthist, image),
    }
    times = dict(zip(methods, in_turn(methods.values(), 9), strict=True))
    times["LIME"] = seconds(partial(lime, image))
    heading("Peers at 1000×664", "Method", "Times ours")
    own = times.pop("histretinex")
    for name, time in times.items():
        row(name, f"{time / own:,.1f}")


def stream_memory(pictures: Pictures) -> None:
    import resource  # which Windows lacks

    frame = pictures.one(1920, 1080)
    heading("A stream of 1920×1080", "Frames", "Peak of the process, MB")
    for count, _ in enumerate(hr.enhance_stream(frame.copy() for _ in range(3000)), 1):
        if count in (30, 300, 3000):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            row(f"{count:,}", f"{megabytes(peak):.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "parts", nargs="*", help="some of stream, ratios, peers, sizes, processes, first, cold"
    )
    parser.add_argument("--pictures", type=Path, help="a folder of dark photos to tile")
    parser.add_argument("--plot", type=Path, default=Path("speed.png"))
    parser.add_argument("--largest", type=float, default=np.inf, help="pixels, for the sizes")
    arguments = parser.parse_args()
    pictures = Pictures(arguments.pictures)
    parts = {
        "stream": partial(stream_memory, pictures),  # first, while the process's peak is its own
        "ratios": partial(ratios, pictures),
        "peers": partial(peers, pictures),
        "sizes": partial(against_resolution, pictures, arguments.plot, arguments.largest),
        "processes": partial(whole_processes, pictures),
        "first": partial(first_run, pictures),
        "cold": partial(cold_stream, pictures),
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    for name in arguments.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
