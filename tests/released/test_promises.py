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

import histretinex as hr
from histretinex.looks import revisions
from tests.cli.program import call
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


def restore_times(folder):
    """Git keeps no times, so give the files those that the ledger saw."""
    if not Path(folder).exists():
        pytest.skip("that release had no looks")
    with closing(sqlite3.connect(Path(folder, ".histretinex.db"))) as ledger:
        [row] = ledger.execute("SELECT target, stamp, source_stamp FROM outputs")
    for path, stamp in (Path(folder, row[0].decode()), row[1]), ("photos/dark.png", row[2]):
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
    """With each look at the revision of 0.1.0, nothing is left to do."""
    restore_times(run)
    monkeypatch.setattr(revisions, "REVISIONS", dict.fromkeys(revisions.REVISIONS, 1))
    summary = hr.enhance_files("photos", run, backend="numpy", **record.RUNS[run])
    assert (summary.unchanged, summary.enhanced, summary.stale) == (1, 0, 0)


@pytest.mark.parametrize(
    ("run", "renewed"), [("default", 1), ("paper", 0), ("photo", 1), ("machine", 0)]
)
def test_only_a_look_that_has_changed_is_renewed(run, renewed):
    restore_times(run)
    summary = hr.enhance_files("photos", run, backend="numpy", **record.RUNS[run])
    assert (summary.unchanged, summary.enhanced, summary.stale) == (1 - renewed, renewed, 0)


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
