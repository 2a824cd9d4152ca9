import pytest


@pytest.fixture(params=["numpy", "numba"])
def cpu(request, monkeypatch):
    """Run the test with each CPU backend as the default."""
    monkeypatch.setenv("HISTRETINEX_BACKEND", request.param)
