"""NVIDIA's own compiler builds every kernel, and agrees with the launcher on its arguments."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import product

import pytest

from histretinex_cupy import sources
from tests.backends.cupy import workload
from tests.backends.cupy.standin.build import kernel_names
from tests.conformance.needs import lacking, need_module

VARIANTS = [None, *sources.SAMPLES]
ARCHITECTURES = ["sm_75", "sm_80", "sm_90", "sm_120"]
ADDED_BY_CUPY = ["-ftz=true", "--device-as-default-execution-space"]


@cache
def compile_for(sample, architecture):
    """Return the PTX, and the log with what ptxas says of each function."""
    nvrtc = need_module("cupy").cuda.nvrtc
    code, options = sources.module(sample)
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


@pytest.fixture(scope="module", autouse=True)
def _compile_side_by_side():
    need_module("cupy")
    with ThreadPoolExecutor() as pool:
        for variant in product(VARIANTS, ARCHITECTURES):
            pool.submit(compile_for, *variant)  # a failure shows when its test tries again


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("sample", VARIANTS)
def test_compiles_without_spills_or_warnings(sample, architecture):
    _, log = compile_for(sample, architecture)
    names = kernel_names(sources.module(sample).code)
    compiled = re.findall(rf"Compiling entry function '(\w+)' for '{architecture}'", log)
    assert sorted(compiled) == sorted(names)
    local = re.findall(r"(\d+) bytes (?:stack frame|spill stores|spill loads)", log)
    assert len(local) >= 3 * len(names)
    assert set(local) == {"0"}, log
    assert "warning" not in log


@pytest.mark.parametrize("sample", VARIANTS)
def test_the_launcher_passes_what_the_ptx_declares(sample):
    declared = signatures(compile_for(sample, "sm_80")[0])
    launches = [
        caught.launch
        for caught in workload.launches()
        if caught.launch.kernel.options == sources.module(sample).options
    ]
    assert {launch.kernel.name for launch in launches} == declared.keys()
    for launch in launches:
        kinds = {"i": "u", "f": "f", "V": "b"}
        passed = [(kinds[value.dtype.kind], value.nbytes) for value in launch.arguments]
        assert passed == declared[launch.kernel.name]
        assert sum(size for _, size in passed) <= 4096
        assert launch.threads == 256
