"""The launches of real calls, run again on real threads under the sanitizers."""

import os
import shutil
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.backends.cupy import workload
from tests.backends.cupy.standin import build

SANITIZERS = {
    "thread": ("-fsanitize=thread",),
    "address": ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"),
}


def number(*values):
    return struct.pack(f"={len(values)}Q", *values)


def text(content):
    return number(len(content)) + content


def listed(items):
    return number(len(items)) + b"".join(items)


def encoded(caught, flags, edit):
    """One launch as sanitized.cpp reads it."""
    launch, before, after = caught
    library = build.library(
        edit(launch.kernel.code), launch.kernel.options, *flags, "-DPER_THREAD=thread_local"
    )
    twin = shutil.copy(library, library.with_suffix(".twin"))
    starts = sorted(before)
    pointers = [[] for _ in launch.arguments]
    for argument, offset, address in launch.pointers():
        buffer = sum(start <= address for start in starts) - 1
        pointers[argument].append(number(offset, buffer, address - starts[buffer]))
    arguments = zip(launch.arguments, pointers, strict=True)
    return b"".join(
        [
            *(text(os.fsencode(name)) for name in (library, twin, launch.kernel.name)),
            number(launch.blocks),
            listed([text(before[start]) + text(after[start]) for start in starts]),
            listed([text(value.tobytes()) + listed(own) for value, own in arguments]),
        ]
    )


def run(sanitizer, launches, edit=str):
    flags = ("-Og", "-g1", *SANITIZERS[sanitizer])
    runner = build.compiled((build.HERE / "sanitized.cpp").read_text(), *flags, "-pthread")
    # GCC 12's sanitizers can fail to start under the wide address randomisation of new kernels.
    fixed = ["setarch", "-R"]
    if not shutil.which("setarch") or subprocess.run([*fixed, "true"]).returncode:
        fixed = []
    return subprocess.run(
        [*fixed, runner],
        input=listed([encoded(caught, flags, edit) for caught in launches]),
        capture_output=True,
        env=os.environ | {"TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"},
        timeout=600,
    )


def test_the_kernels_are_clean():
    launches = workload.launches()
    with ThreadPoolExecutor() as pool:
        for done in pool.map(lambda sanitizer: run(sanitizer, launches), SANITIZERS):
            assert (done.returncode, done.stderr.decode()) == (0, "")
            assert done.stdout.split() == [b"same"] * len(launches)


@pytest.mark.parametrize(
    ("sanitizer", "kernel", "right", "wrong", "report"),
    [
        ("thread", "survey", "left);\n        __syncthreads();", "left);", "data race"),
        ("thread", "traced_choose", "        __syncthreads();\n", "", "data race"),
        (
            "address",
            "survey",
            "clamp(x, 0, pixels.width - 1)",
            "clamp(x, 0, pixels.width)",
            "overflow",
        ),
    ],
    ids=["a barrier removed", "a generated barrier removed", "off by one"],
)
def test_a_planted_fault_is_reported(sanitizer, kernel, right, wrong, report):
    caught = next(c for c in workload.launches() if c.launch.kernel.name == kernel)
    assert right in caught.launch.kernel.code
    done = run(sanitizer, [caught], lambda code: code.replace(right, wrong, 1))
    assert done.returncode
    assert report in done.stderr.decode()
