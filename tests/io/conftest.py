import pytest

from histretinex.io import read_picture


@pytest.fixture
def read(tmp_path):
    """Read a picture from bytes, by way of a file."""

    def read(data):
        (tmp_path / "a").write_bytes(data)
        return read_picture(tmp_path / "a")

    return read
