"""What each release offered still works, and what it stored still opens."""

import importlib
import json
import os
import shutil
import sqlite3
from contextlib import closing
from functools import reduce
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import histretinex as hr
from histretinex.looks import revisions
from tests.cli.program import call
from tests.dataset.buckets import mock_s3
from tests.pictures import read
from tests.released import record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path, monkeypatch):
    """A copy of what a release wrote, as the current folder."""
    shutil.copytree(request.param, tmp_path / "stored")
    monkeypatch.chdir(tmp_path / "stored")


pytestmark = pytest.mark.usefixtures("stored")


def interface(part):
    return json.loads(Path("interface.json").read_text())[part]


def revisions_then():
    """Each look's revision in the release. Those numbered 0.1.0 had the first of each."""
    recorded = json.loads(Path("interface.json").read_text())
    return recorded.get("revisions", dict.fromkeys(revisions.REVISIONS, 1))


def need(path):
    if not Path(path).exists():
        pytest.skip(f"that release could not make {path}")


def restore_times(folder, source="photos/dark.png"):
    """Git keeps no times, so give the files those that the ledger saw."""
    need(folder)
    with closing(sqlite3.connect(Path(folder, ".histretinex.db"))) as ledger:
        [row] = ledger.execute("SELECT target, stamp, source_stamp FROM outputs")
    for path, stamp in (Path(folder, row[0].decode()), row[1]), (source, row[2]):
        os.utime(path, ns=(0, int(stamp.partition(":")[2])))


def test_every_name_takes_the_same_arguments():
    names = interface("names")
    assert "histretinex:enhance" in names
    for place, then in names.items():
        module, _, path = place.partition(":")
        now = record.parameters(reduce(getattr, path.split("."), importlib.import_module(module)))
        if then is not None:
            positional = [name for name in then.split() if name[0] != "*"]
            keywords = {name[1:] for name in then.split() if name[0] == "*" != name[1]}
            assert now.split()[: len(positional)] == positional, place
            assert keywords <= set(now.replace("*", "").split()), place


def test_every_flag_is_there():
    now = record.flags()
    for command, then in interface("flags").items():
        assert set(then) <= set(now[command]), command


@pytest.mark.parametrize("run", record.RUNS)
def test_a_ledger_resumes(run, monkeypatch):
    """With each look at that release's revision, nothing is left to do."""
    restore_times(run)
    monkeypatch.setattr(revisions, "REVISIONS", revisions_then())
    summary = hr.enhance_files("photos", run, backend="numpy", **record.RUNS[run])
    assert (summary.unchanged, summary.enhanced, summary.stale) == (1, 0, 0)


@pytest.mark.parametrize(("run", "look"), [("default", "curve"), ("photo", "photo")])
def test_a_look_is_renewed_if_it_has_changed(run, look):
    restore_times(run)
    renewed = int(revisions_then()[look] != revisions.REVISIONS[look])
    summary = hr.enhance_files("photos", run, backend="numpy", **record.RUNS[run])
    assert (summary.unchanged, summary.enhanced, summary.stale) == (1 - renewed, renewed, 0)


@pytest.mark.parametrize("run", ["paper", "machine"])
def test_a_look_whose_pixels_are_fixed_is_never_renewed(run):
    restore_times(run)
    summary = hr.enhance_files("photos", run, backend="numpy", **record.RUNS[run])
    assert (summary.unchanged, summary.enhanced, summary.stale) == (1, 0, 0)


@pytest.mark.parametrize("kind", record.CONTAINERS)
def test_a_containers_ledger_resumes(kind):
    restore_times(kind, source := f"shards/dark.{kind}")
    summary = hr.enhance_files(source, f"{kind}/", **record.FIXED)
    assert (summary.unchanged, summary.enhanced, summary.stale) == (1, 0, 0)


def test_a_buckets_ledger_resumes():
    need("bucket")
    paths = filter(Path.is_file, Path("bucket").rglob("*"))
    then = {path.relative_to("bucket").as_posix(): path.read_bytes() for path in paths}
    with mock_s3() as new_bucket:
        summary, now = record.run_in_bucket(new_bucket(), then)
    assert (summary.unchanged, summary.enhanced, summary.stale) == (1, 0, 0)
    assert now["bright/dark.png"] == then["bright/dark.png"]


def test_bytes_give_the_same_picture():
    need("bytes.png")
    Path("now.png").write_bytes(
        hr.enhance_bytes(Path("photos/dark.png").read_bytes(), **record.FIXED)
    )
    assert_array_equal(read("now.png"), read("bytes.png"))


def test_what_was_enhanced_in_place_is_not_enhanced_twice():
    restore_times("in-place")
    summary = hr.enhance_files("in-place", "in-place", overwrite_input=True, backend="numpy")
    assert (summary.unchanged, summary.enhanced, summary.failed) == (1, 0, {})


def test_a_report_is_recognised_and_keeps_its_fields():
    then = json.loads(Path("report.jsonl").read_text())
    hr.enhance_files("photos", "again", report="report.jsonl", backend="numpy")
    now = json.loads(Path("report.jsonl").read_text())
    paths = {"input": str(Path("photos/dark.png").absolute())}
    paths["output"] = str(Path("again/dark.png").absolute())
    assert (then | paths).items() <= now.items()


def test_an_evaluation_keeps_its_fields(capsys):
    now = call(capsys, "evaluate", "default", "photos", "--format", "json").out
    now, then = (
        json.loads(text, parse_float=lambda number: round(float(number), 6))
        for text in (now, Path("evaluation.json").read_text())
    )
    assert then.items() <= now.items()


def test_the_manual_still_offers_what_can_be_recorded():
    """So the next release can be recorded, and freezes nothing internal."""
    names = record.names()
    assert {"histretinex:Backend.survey", "histretinex.method.priors:survey"} <= names.keys()
    assert not [name for name in names if any(module in name for module in record.INTERNAL)]
