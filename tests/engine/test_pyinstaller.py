"""The hook names what PyInstaller would miss. Building a bundle takes too long for a test."""

import runpy
from pathlib import Path

from histretinex.engine.pyinstaller import hook_folders
from tests.conformance.needs import need_module

need_module("PyInstaller")


def test_the_hook_collects_lazy_modules_data_and_entry_points():
    [folder] = hook_folders()
    hook = runpy.run_path(str(Path(folder, "hook-histretinex.py")))
    lazy = {"histretinex.api", "histretinex_numba.backend", "imagecodecs._png"}
    assert lazy <= set(hook["hiddenimports"])
    collected = {Path(source) for source, _ in hook["datas"]}
    assert {"page.html", "survey.cu", "unet.npz"} <= {path.name for path in collected}
    assert any((path / "entry_points.txt").exists() for path in collected)
