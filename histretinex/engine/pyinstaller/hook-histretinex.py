"""What a bundle needs that no import statement names."""

from PyInstaller.utils import hooks  # type: ignore[import-untyped, import-not-found, unused-ignore]

_OURS = ["histretinex", "histretinex_cupy", "histretinex_numba", "histretinex_torch"]

# Public names, backends and imagecodecs' codecs are imported by name.
hiddenimports = [
    module
    for package in [*_OURS, "imagecodecs"]
    for module in hooks.collect_submodules(
        package, lambda x: "pyinstaller" not in x, on_error="ignore"
    )
]
# So are these. To search array_api_compat for them would import PyTorch, CuPy and Dask.
hiddenimports += [
    f"array_api_compat.{library}.{extension}"
    for library in ("numpy", "cupy", "torch", "dask.array")
    for extension in ("fft", "linalg")
]

# And these, only when a kernel is compiled.
hiddenimports += [
    "numba",
    "numba.extending",
    "numba.np.unsafe.ndarray",
    "concurrent.futures.thread",
]

# The backends are found through the metadata's entry points.
datas = hooks.copy_metadata("histretinex")
datas += [file for package in _OURS for file in hooks.collect_data_files(package)]

# The kernel cache is keyed by Numba's version, and by these sources.
datas += hooks.copy_metadata("numba") if hooks.check_requirement("numba") else []
module_collection_mode = dict.fromkeys(["histretinex", "histretinex_numba"], "pyz+py")
