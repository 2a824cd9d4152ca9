from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).resolve().parent.parent

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """Real pictures and files, which are kept outside the repository."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("no ../shared/data beside the checkout")
    return folder


@pytest.fixture(params=["numpy", "numba"])
def cpu(request, monkeypatch):
    """Run the test with each CPU backend as the default."""
    monkeypatch.setenv("HISTRETINEX_BACKEND", request.param)


@pytest.fixture(autouse=True)
def _no_compiling_in_the_background(monkeypatch):
    """Or "auto" would compile for every odd format. Its own tests do that in new processes."""
    monkeypatch.setattr("histretinex_numba.runtime.background.submit", lambda job: None)
