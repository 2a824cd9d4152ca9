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


def distinct_launches():
    """Every launch, but each recorded program once only: it does not depend on the dtype."""
    launches = workload.launches()
    keys = [
        caught.launch.arguments[0]["views"]["size"].tobytes()
        if caught.launch.kernel.name == "replay"
        else number
        for number, caught in enumerate(launches)
    ]
    return list(dict(zip(keys, launches, strict=True)).values())


def test_the_kernels_are_clean():
    launches = distinct_launches()
    with ThreadPoolExecutor() as pool:
        for done in pool.map(lambda sanitizer: run(sanitizer, launches), SANITIZERS):
            assert (done.returncode, done.stderr.decode()) == (0, "")
            assert done.stdout.split() == [b"same"] * len(launches)


@pytest.mark.parametrize(
    ("sanitizer", "right", "wrong", "report"),
    [
        ("thread", "1ull);\n        __syncthreads();", "1ull);", "data race"),
        ("address", "column - 1, 0, width - 1)", "column - 1, 0, width)", "heap-buffer-overflow"),
    ],
    ids=["a barrier removed", "off by one"],
)
def test_a_planted_fault_is_reported(sanitizer, right, wrong, report):
    survey = next(c for c in workload.launches() if c.launch.kernel.name == "survey")
    assert survey.launch.kernel.code.count(right) == 1
    done = run(sanitizer, [survey], lambda code: code.replace(right, wrong))
    assert done.returncode
    assert report in done.stderr.decode()
