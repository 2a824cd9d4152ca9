"""NVIDIA's own compiler builds every kernel, and agrees with the launcher on its arguments."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import pytest

from histretinex_cupy.kernels import sources
from tests.backends.cupy import workload
from tests.backends.cupy.standin.build import kernel_names
from tests.conformance.needs import lacking, need_module

ARCHITECTURES = ["sm_75", "sm_90", "sm_120"]
ADDED_BY_CUPY = ["-ftz=true", "--device-as-default-execution-space"]


@cache
def compile_for(code, options, architecture):
    """Return the PTX, and the log with what ptxas says of each function."""
    nvrtc = need_module("cupy").cuda.nvrtc
    try:
        program = nvrtc.createProgram(code, "histretinex.cu", (), ())
    except RuntimeError as error:
        lacking(f"NVRTC ({error})")
    added = [*ADDED_BY_CUPY, "--ptxas-options=-v"]
    if nvrtc.getVersion() >= (12, 9):
        added.append("--no-cache")  # code from the driver's cache comes without a log
    try:
        nvrtc.compileProgram(program, [*options, *added, f"-arch={architecture}"])
        return nvrtc.getPTX(program).decode(), nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    finally:
        nvrtc.destroyProgram(program)


def signatures(ptx):
    """For each kernel, each parameter's kind ("f", "u" or, for a struct, "b") and bytes."""
    parameter = r"\.param (?:\.align \d+ )?\.([a-z])(\d+) \w+(?:\[(\d+)\])?"
    return {
        name: [
            (kind, int(bits) // 8 * int(count or 1))
            for kind, bits, count in re.findall(parameter, parameters)
        ]
        for name, parameters in re.findall(r"\.entry (\w+)\((.*?)\)", ptx, re.DOTALL)
    }


def assert_compiles_cleanly(kernels, architecture):
    modules = list(dict.fromkeys((kernel.code, kernel.options) for kernel in kernels))
    compile_for(*modules[0], architecture)  # NVRTC loads its builtins, in one thread
    with ThreadPoolExecutor() as pool:
        logs = list(pool.map(lambda module: compile_for(*module, architecture)[1], modules))
    for (code, _), log in zip(modules, logs, strict=True):
        names = kernel_names(code)
        compiled = re.findall(rf"Compiling entry function '(\w+)' for '{architecture}'", log)
        assert sorted(compiled) == sorted(names)
        # Only the loops over a whole grid keep arrays on the stack, and they do so by design.
        stack = "" if "EACH_IN_TURN(4096)" in code else "stack frame|"
        local = re.findall(rf"(\d+) bytes (?:{stack}spill stores|spill loads)", log)
        assert len(local) >= 2 * len(names)
        assert set(local) == {"0"}, log
        assert "warning" not in log


def test_every_variant_compiles_without_spills_or_warnings():
    assert_compiles_cleanly([caught.launch.kernel for caught in workload.launches()], "sm_80")


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_so_does_every_kernel_for_other_cards(architecture):
    first = {c.launch.kernel.name: c.launch.kernel for c in reversed(workload.launches())}
    assert {name for name in first if not name.startswith("traced_")} == sources.KERNELS.keys()
    assert_compiles_cleanly(first.values(), architecture)


def test_the_smoothing_kernels_fill_half_of_a_t4():
    """One of its multiprocessors holds 1,024 threads, 65,536 registers and 64 KiB."""
    kernels = {c.launch.kernel.name: c.launch.kernel for c in reversed(workload.launches())}
    for name in ("denoise", "apply_local"):
        log = compile_for(kernels[name].code, kernels[name].options, "sm_75")[1]
        registers, shared = map(int, re.search(r"(\d+) registers.*?(\d+) bytes smem", log).groups())
        assert min(2**16 // shared * 256, 2**16 // registers) >= 512


def test_the_launcher_passes_what_the_ptx_declares():
    for launch, _, _ in workload.launches():
        kernel, kinds = launch.kernel, {"i": "u", "f": "f", "V": "b"}
        declared = signatures(compile_for(kernel.code, kernel.options, "sm_80")[0])
        passed = [(kinds[value.dtype.kind], value.nbytes) for value in launch.arguments]
        assert passed == declared[kernel.name]
        assert sum(size for _, size in passed) <= 4096
        assert launch.threads == 256
