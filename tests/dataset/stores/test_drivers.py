"""The ways of drivers other than the newest s3fs, as their own source has them."""

from types import SimpleNamespace

import pytest

import histretinex as hr
from histretinex.dataset.stores import failures
from tests.conformance.needs import need_module
from tests.dataset.trees import contents, encoded

fsspec = need_module("fsspec")


def error(name="Error", **attributes):
    return type(name, (Exception,), attributes)()


def wrapped(cause):
    (outer := RuntimeError("Failed to upload block")).__cause__ = cause
    return outer


@pytest.mark.parametrize(
    ("raised", "kind"),
    [
        (error(status_code=403), "object refused"),  # Azure
        (error(status_code=409, error_code="BlobArchived"), "object refused"),
        (error(status_code=403, error_code="AuthenticationFailed"), "refused"),
        (wrapped(error(status_code=403)), "object refused"),
        (error(status_code=503), "outage"),
        (error(response=SimpleNamespace(status_code=403)), "object refused"),  # the Hub
        (error(response=SimpleNamespace(status_code=401)), "refused"),
        (error(response=SimpleNamespace(status_code=429)), "outage"),
        (OSError("Forbidden: b/data/o"), "object refused"),  # gcsfs
        (error("NoCredentialsError"), "refused"),
        (FileNotFoundError(), "missing"),
        (ConnectionResetError(), "outage"),
    ],
)
def test_a_refusal_is_told_from_an_outage(raised, kind):
    assert failures.kind_of(raised, writes=False) == kind


@pytest.mark.parametrize("pattern", ["", "/**/*.jpg", "/[at]*"])
def test_azures_markers(tmp_path, monkeypatch, pattern):
    from fsspec.implementations.memory import MemoryFileSystem

    blobs = {"data/in": b"", "data/in/a.jpg": encoded(0), "data/in/trip": b""}
    blobs |= {"data/in/trip/b.jpg": encoded(1), "data/inner.jpg": encoded(2)}

    class LikeAdlfs(MemoryFileSystem):
        protocol, cachable = "az", False
        _strip_protocol = staticmethod(lambda path: path.removeprefix("az://"))

        def info(self, path):
            if path not in blobs:
                raise FileNotFoundError(path)
            return {"name": path, "type": "file", "size": len(blobs[path])}

        def find(self, path, prefix="", **_):
            if path in blobs:
                return [path]
            return {one: self.info(one) for one in blobs if one.startswith(f"{path}/{prefix}")}

        def cat_file(self, path):
            return blobs[path]

    monkeypatch.setattr(fsspec, "url_to_fs", lambda *_: (LikeAdlfs(), ""))
    hr.enhance_files(f"az://data/in{pattern}", "out", copy_others=True, backend="numpy")
    assert contents(tmp_path / "out").keys() == {"a.jpg", "trip/b.jpg"}


def test_an_s3fs_without_max_concurrency(bucket, out, monkeypatch):
    system = need_module("s3fs").S3FileSystem
    newer = system._cat_file

    async def older(self, path, version_id=None, start=None, end=None):
        return await newer(self, path, version_id, start, end)

    monkeypatch.setattr(system, "_cat_file", older)
    bucket.put({"a.jpg": encoded(0)})
    options = bucket.options | {"skip_instance_cache": True}
    assert hr.enhance_files(bucket.address, out, storage_options=options, backend="numpy").enhanced
