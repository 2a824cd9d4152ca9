"""Time the command against plain Pillow, and see how far its memory and its cores scale.

    python -m benchmarks.speed.dataset [folder photo memory share shards bucket tar parquet]

Every figure but the share is of whole processes. The files are made from examples/rocket.jpg, with
noise, in a temporary folder. The exit status is 1 if a ratio misses its target.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from benchmarks.timing import ROCKET, heading, megabytes, row, seconds

ENHANCE = [sys.executable, "-m", "histretinex", "enhance"]
QUALITY = 95  # the command's default
PILLOW = f"""
import os, sys
from PIL import Image
source, target = sys.argv[1:]
os.mkdir(target)
for name in os.listdir(source):
    with Image.open(os.path.join(source, name)) as image:
        image.save(os.path.join(target, name), quality={QUALITY})
"""
# A child's peak memory starts at its parent's, so a small parent stands between it and this one.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
# The first call loads what a run loads only once, however long it is.
SHARE = """
import os, sys
import histretinex as hr
photos, output = sys.argv[1:]
hr.enhance_files(f"{photos}/0/99.jpg", f"{output}/first/", backend="numba")
before = os.times()
hr.enhance_files(photos, f"{output}/all", backend="numba")
spent = [now - then for now, then in zip(os.times(), before)]
print(sum(spent[:2]), sum(spent[:4]))
"""
# moto on this machine, with a delay. For each line that it is sent, it prints its processor time.
MOCK_S3 = """
import logging, sys, threading, time
from moto.server import create_backend_app
from werkzeug.serving import make_server
app = create_backend_app("s3")
logging.getLogger("werkzeug").disabled = True
server = make_server("127.0.0.1", 0, lambda *ask: time.sleep(0.03) or app(*ask), threaded=True)
threading.Thread(target=server.serve_forever, daemon=True).start()
print(server.server_port, flush=True)
for _ in sys.stdin:
    print(time.process_time(), flush=True)
"""


class Row(NamedTuple):
    case: str
    ours: float
    peer: float
    unit: str
    target: float


def make_photos(folder: Path, count: int, size: tuple[int, int]) -> Path:
    """Write dark, noisy JPEGs, a thousand to a subfolder if there are more. Ten differ."""
    scene = np.asarray(Image.open(ROCKET).resize(size), np.float32)
    rng, originals = np.random.default_rng(0), []
    for number in range(count):
        path = folder / (str(number // 1000) if count > 1000 else "") / f"{number}.jpg"
        path.parent.mkdir(parents=True, exist_ok=True)
        if number < 10:
            noisy = scene * (0.3 + 0.05 * number) + 3 * rng.standard_normal(scene.shape, np.float32)
            Image.fromarray(noisy.clip(0, 255).astype(np.uint8)).save(path, quality=90)
            originals.append(path)
        else:
            shutil.copyfile(originals[number % 10], path)
    return folder


def run_afresh(command: list[str | Path], output: Path) -> float:
    shutil.rmtree(output, ignore_errors=True)
    return seconds(lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL))


def against_pillow(ours: list[Path], photos: Path, output: Path, runs: int) -> list[float]:
    """Return the median seconds of the command and of Pillow, run in turn."""
    commands = [*ENHANCE, ours[0], "-o", ours[1]], [sys.executable, "-c", PILLOW, photos, output]
    times = [[run_afresh(command, output) for command in commands] for _ in range(runs)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def folder(work: Path) -> Row:
    photos, output = make_photos(work / "in", 500, (1732, 1155)), work / "out"
    ours, peer = against_pillow([photos, output], photos, output, runs=3)
    return Row("500 JPEGs of 2 MP, against a Pillow loop", ours, peer, "s", 0.7)


def photo(work: Path) -> Row:
    photos, output = make_photos(work / "in", 1, (4242, 2828)), work / "out"
    ours, peer = against_pillow([photos / "0.jpg", output / "0.jpg"], photos, output, runs=9)
    return Row("One 12 MP JPEG, against a Pillow script", ours, peer, "s", 2.5)


def peak_megabytes(source: Path, output: Path) -> float:
    """Return the peak memory of the largest of the command's processes.

    The backend is named, as "auto" imports CuPy, if that is installed, for a large job alone.
    """
    command = [sys.executable, "-c", PEAK, *ENHANCE, source, "-o", output, "--backend", "numba"]
    return megabytes(int(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout))


def memory(work: Path) -> Row:
    peaks = []
    for count in (50_000, 2_000):
        photos = make_photos(work / f"in{count}", count, (64, 48))
        peaks.append(peak_megabytes(photos, work / f"out{count}"))
    return Row("Peak memory of one process on 50,000 small files, against 2,000", *peaks, "MB", 1.1)


def share(work: Path) -> Row:
    """All that one process must do by itself bounds the useful cores, at one over its share."""
    photos = make_photos(work / "in", 10_000, (500, 375))
    command = [sys.executable, "-c", SHARE, photos, work / "out"]
    said = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    case = "Coordinator's processor time on 10,000 JPEGs of 500×375, against all processes'"
    return Row(case, *map(float, said.split()), "s", 1 / 32)


def pack(files: list[Path], shard: Path) -> Path:
    shard.parent.mkdir(exist_ok=True)
    with tarfile.open(shard, "w") as archive:
        for number, path in enumerate(files):
            archive.add(path, f"{number}.jpg")
    return shard


def shards(work: Path) -> Row:
    files = sorted(make_photos(work / "in", 3000, (500, 375)).rglob("*.jpg"))
    for number in range(5):
        pack(files[number::5], work / "shards" / f"{number}.tar")
    commands = [[*ENHANCE, work / name, "-o", work / "out"] for name in ("shards/*.tar", "in")]
    times = [[run_afresh(command, work / "out") for command in commands] for _ in range(3)]
    ours, peer = map(statistics.median, zip(*times, strict=True))
    return Row("3,000 JPEGs of 500×375 in five shards, against loose", ours, peer, "s", 1.1)


def bucket(work: Path) -> Row:
    """The mock shares our cores, so its processor time, spread over them, is taken off ours."""
    import s3fs

    photos, pipe = make_photos(work / "in", 500, (1732, 1155)), subprocess.PIPE
    with subprocess.Popen(
        [sys.executable, "-c", MOCK_S3], stdin=pipe, stdout=pipe, text=True
    ) as mock:

        def mock_seconds() -> float:
            print(file=mock.stdin, flush=True)
            return float(mock.stdout.readline())

        for name in [name for name in os.environ if name.startswith("AWS_")]:
            del os.environ[name]
        endpoint = f"http://127.0.0.1:{int(mock.stdout.readline())}"
        os.environ.update(AWS_ACCESS_KEY_ID="made-up", AWS_SECRET_ACCESS_KEY="made-up")
        os.environ.update(AWS_EC2_METADATA_DISABLED="true", AWS_DEFAULT_REGION="us-east-1")
        os.environ.update(FSSPEC_S3_ENDPOINT_URL=endpoint, no_proxy="127.0.0.1")
        store = s3fs.S3FileSystem(endpoint_url=endpoint)
        store.mkdir("data")
        store.put(str(photos), "data/in", recursive=True, batch_size=16)
        before = mock_seconds()
        ours = run_afresh([*ENHANCE, "s3://data/in", "-o", "s3://data/out"], work / "out")
        own = (mock_seconds() - before) / os.cpu_count()
    local = run_afresh([*ENHANCE, photos, "-o", work / "out"], work / "out")
    case = f"500 JPEGs of 2 MP, bucket to bucket at 30 ms a request, less the mock's {own:.2g} s"
    return Row(f"{case}, against local", ours - own, local, "s", 1.5)


def container_memory(work: Path, kind: str, write: Callable[[list[Path], Path], object]) -> Row:
    files, peaks = sorted(make_photos(work / "in", 10, (1732, 1155)).iterdir()), []
    for count in (2000, 200):
        write(files * (count // 10), path := work / f"{count}.{kind}")
        peaks.append(peak_megabytes(path, work / "out"))
    case = f"Peak memory on a {kind} file of 2,000 JPEGs of 2 MP, against 200"
    return Row(case, *peaks, "MB", 1.3)


def tar(work: Path) -> Row:
    return container_memory(work, "tar", pack)


def parquet(work: Path) -> Row:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def write(files: list[Path], path: Path) -> None:
        """In row groups of 100, as Hugging Face writes pictures."""
        cells = [{"bytes": file.read_bytes(), "path": file.name} for file in files]
        pq.write_table(pa.table({"image": cells}), path, row_group_size=100, use_dictionary=False)

    return container_memory(work, "parquet", write)


def warm_up(caches: Path) -> None:
    """Compile the kernels and the bytecode, as after any first run of a large folder."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = str(caches)
    photos = make_photos(caches / "in", 1, (640, 427))
    make_photos(photos / "large", 1, (1732, 1155))  # which has kernels of its own
    subprocess.run([sys.executable, "-c", PILLOW, photos / "large", caches / "out"], check=True)
    subprocess.run([*ENHANCE, photos, "-o", "a", "--backend", "numba"], check=True, cwd=caches)
    subprocess.run([*ENHANCE, photos, "-o", "b"], check=True, cwd=caches)


def measure(cases: list[Callable[[Path], Row]]) -> bool:
    """Print a table, and say whether every target is met."""
    heading(f"{os.cpu_count()} cores", "Case", "Measured", "Against", "Ratio", "Target")
    met = True
    for run in cases:
        with tempfile.TemporaryDirectory() as work:
            case, ours, peer, unit, target = run(Path(work))
        figures = f"{ours:.3g} {unit}", f"{peer:.3g} {unit}", f"{ours / peer:.3g}"
        row(case, *figures, f"at most {target:.3g}")
        met &= ours / peer <= target
    return met


def main() -> int:
    cases = {
        case.__name__: case for case in (folder, photo, memory, share, shards, bucket, tar, parquet)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"some of {', '.join(cases)}")
    names = parser.parse_args().cases or list(cases)
    if unknown := set(names).difference(cases):
        parser.error(f"there is no case {unknown.pop()!r}")
    with tempfile.TemporaryDirectory() as caches:
        warm_up(Path(caches))
        return 0 if measure([cases[name] for name in names]) else 1


if __name__ == "__main__":
    sys.exit(main())
