"""One photo does not wait for the code of clusters, buckets, containers or worker processes."""

from tests.processes import python


def test_one_photo_loads_only_what_it_needs(photos):
    loaded = python(
        f"""
        import sys
        from histretinex.cli import app

        words = ["enhance", {str(photos / "b.jpg")!r}, "--backend", "numpy"]
        app.app(words, standalone_mode=False)
        print(*sys.modules)
        """
    ).split()
    unwanted = "pyarrow fsspec loky distributed av tarfile gzip rich socket"
    ours = "stores.remote output.remote execute.cluster execute.processes execute.containers"
    ours += " execute.sequence execute.references"
    assert (photos / "b-bright.jpg").exists()
    assert not {*unwanted.split(), *(f"histretinex.dataset.{x}" for x in ours.split())} & {*loaded}
