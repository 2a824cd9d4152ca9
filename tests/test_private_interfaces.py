"""Every private or undocumented interface of another package that we use.

When an upgrade changes one, the failure here names it. Add to this file whatever you come to use.
"""

import ctypes
import inspect
import io
import re
import signal
import sys
import threading
import zipfile
from concurrent.futures import BrokenExecutor
from pathlib import Path

import loky
import numba
import pytest
from llvmlite import binding
from numba.core import cgutils, cpu, registry, types

from histretinex_numba.runtime import compiler, startup
from tests.conftest import ROOT

SOURCES = "".join(x.read_text("utf-8") for x in ROOT.glob("backends/histretinex_numba/**/*.py"))


def missing(owner, names, pattern=None):
    """The names that are listed, or that the backend's sources write so, and the owner lacks."""
    used = {*names.split(), *(re.findall(pattern, SOURCES) if pattern else ())}
    return sorted(name for name in used if not hasattr(owner, name))


def test_numbas_helpers_for_generating_code():
    """For `simd/`, and for `runtime/interface.py`, which unpacks a kernel's arguments."""
    helpers = """alloca_once_value for_range for_range_slice get_or_insert_function int32_t intp_t
        make_bytearray pack_array unpack_tuple voidptr_t"""
    assert not missing(cgutils, helpers, r"\bcgutils\.(\w+)")
    assert not missing(types, "CPointer IntegerLiteral Type", r"(?<![\w.])types\.([a-zA-Z]\w*)")
    context = registry.cpu_target.target_context
    methods = "cast get_data_type get_value_type make_array make_tuple populate_array unpack_value"
    assert not missing(context, methods, r"(?<![\w.])context\.(\w+)\(")
    assert not missing(context.make_array(types.uint8[:]), "_getvalue")
    fields = context.data_model_manager[types.uint8[:]]._fields
    assert {"data", "strides"} <= set(fields)
    from numba.np.unsafe.ndarray import to_fixed_tuple  # noqa: F401


def test_numbas_options_and_settings():
    """For `runtime/compiler.py` and `runtime/cache.py`."""
    options = "_nrt error_model forceinline no_cfunc_wrapper no_cpython_wrapper"
    assert not missing(cpu.CPUTargetOptions, options)
    assert not missing(numba.config, "CPU_FEATURES CPU_NAME ENABLE_AVX")
    assert numba.__version__ in Path(numba.__file__).with_name("_version.py").read_text()


def test_what_numbas_machine_code_refers_to():
    """Stored code must hold no address, and call none of Numba's functions but these."""
    outside = ctypes.CFUNCTYPE(None)(lambda: None)
    assert "numba.dynamic.globals" in numba.cfunc("void()")(lambda: outside()).inspect_llvm()

    def raises(step):
        if not step:
            raise ValueError("as range does")

    text = numba.cfunc("void(intp)", **compiler.SETTINGS)(raises).inspect_llvm()
    called = set(re.findall(r"^declare .*@(numba_\w+)", text, re.MULTILINE))
    assert "numba_gil_ensure" in called
    assert called <= set(compiler._RAISING)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no fork")
def test_llvmlites_lock():
    """`runtime/startup.py` takes it before a fork."""
    assert startup.llvm_locks() == [binding.ffi.lib._lock._lock]


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_lokys_queue_variable_and_message():
    """For `dataset/execute/processes.py`."""
    assert "LOKY_MAX_MEMORY_LEAK_SIZE" in inspect.getsource(loky.process_executor)
    pool = loky.ProcessPoolExecutor(1, context=loky.backend.get_context("loky"))
    try:
        pool.submit(int).result()
        assert isinstance(pool._call_queue._thread, threading.Thread)
        with pytest.raises(BrokenExecutor, match=r"SIGKILL\("):
            pool.submit(signal.raise_signal, signal.SIGKILL).result()
    finally:
        pool.shutdown(kill_workers=True)


def test_zipfiles_directory():
    """`io/containers/zip.py` copies members as they are stored, and lists them itself."""

    class Renamed(zipfile.ZipInfo):
        def _encodeFilenameFlags(self):
            return b"other", self.flag_bits

    assert {"orig_filename", "header_offset"} <= set(zipfile.ZipInfo.__slots__)
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(entry := Renamed("first"), b"data")
        assert (archive.filelist, archive.NameToInfo) == ([entry], {"first": entry})
        assert archive.start_dir == file.tell()
    with zipfile.ZipFile(file) as archive:
        assert [x.orig_filename for x in archive.infolist()] == ["other"]
        assert file.getvalue()[archive.start_dir :].startswith(b"PK\1\2")
