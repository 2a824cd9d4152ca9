import pytest

from tests.dataset.buckets import mock_s3
from tests.dataset.trees import plant


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def photos(tmp_path):
    return plant(tmp_path / "photos", "a.png", "b.jpg", "trip/c.png")


@pytest.fixture(scope="module")
def _new_bucket():
    with mock_s3() as new:
        yield new


@pytest.fixture
def bucket(_new_bucket):
    return _new_bucket()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
