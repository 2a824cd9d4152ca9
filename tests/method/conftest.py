import pytest

from histretinex.engine.backend import NumpyBackend
from tests.conformance.subjects import strict_device1


@pytest.fixture(params=["numpy", "strict_device1"])
def ops(request):
    return NumpyBackend() if request.param == "numpy" else strict_device1(request).backend
