import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from histretinex import metrics
from tests.cli.program import call

CLEAN = np.random.default_rng(0).integers(0, 256, (24, 32, 3), np.uint8)


def save(path, pixels, **settings):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, **settings)
    return path


@pytest.fixture
def folders(tmp_path):
    results, references = tmp_path / "results", tmp_path / "references"
    for name, divisor in (("a.png", 2), ("sub/a.png", 3)):
        save(results / name, CLEAN // divisor)
        save(references / name, CLEAN)
    return results, references


@pytest.fixture
def evaluate(capsys):
    def run(*arguments, status=0):
        done = call(capsys, "evaluate", *arguments, "--format", "json")
        assert done.status == status, done.err
        return json.loads(done.out)

    return run


def names(problems):
    return [Path(problem["path"]).name for problem in problems]


def test_json_has_each_score_and_the_means(evaluate, folders):
    report = evaluate(*folders)
    first, second = (
        {"psnr": metrics.psnr(CLEAN // n, CLEAN), "ssim": metrics.ssim(CLEAN // n, CLEAN)}
        for n in (2, 3)
    )
    assert report == {
        "version": 1,
        "files": [{"file": "a.png", **first}, {"file": "sub/a.png", **second}],
        "mean": pytest.approx({name: (first[name] + second[name]) / 2 for name in first}),
        "unpaired": [],
        "failed": [],
    }


def test_the_table_is_the_default(capsys, evaluate, folders):
    report = evaluate(*folders)
    header, *rows = call(capsys, "evaluate", *folders).out.splitlines()
    assert header.split() == ["file", "PSNR", "SSIM"]
    expected = [*report["files"], {"file": "mean of 2", **report["mean"]}]
    for row, scores in zip(rows, expected, strict=True):
        assert row.rsplit(None, 2) == "{file}|{psnr:.2f}|{ssim:.3f}".format(**scores).split("|")


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("1.png", "1.png"),
        ("a,b;=1.png", "a,b;=1.png"),
        *((name, f"./{name}") for name in ("=1+1.png", "-1.png", "+1.png", "@A1.png", " =1.png")),
        ("1e5", "./1e5"),
    ],
)
def test_a_name_stays_text_in_csv(capsys, tmp_path, name, written):
    result = save(tmp_path / name, CLEAN // 2, format="PNG")
    text = call(capsys, "evaluate", result, save(tmp_path / "r.png", CLEAN), "--format", "csv").out
    header, row = csv.reader(io.StringIO(text), quoting=csv.QUOTE_NONNUMERIC)
    assert header == ["file", "psnr", "ssim"]
    assert row[:2] == [written, metrics.psnr(CLEAN // 2, CLEAN)]


def test_unpaired_files_on_both_sides_are_named(capsys, evaluate, folders):
    results, references = folders
    for path in (results / "extra.png", references / "spare.png", results / ".cache" / "a.png"):
        save(path, CLEAN)
    (results / "labels.txt").write_text("not a picture")
    report = evaluate(*folders)
    assert (len(report["files"]), names(report["unpaired"])) == (2, ["extra.png", "spare.png"])
    first, second = call(capsys, "evaluate", *folders).err.splitlines()
    assert first == f"unpaired: {results / 'extra.png'}: no reference is paired with it"
    assert "spare.png" in second


def test_the_extension_may_differ_unless_that_leaves_a_choice(evaluate, folders):
    results, references = folders
    for name in ("b.bmp", "c.bmp", "a.bmp"):
        save(results / name, CLEAN)
    for name in ("b.png", "c.png", "c.tif"):
        save(references / name, CLEAN)
    report = evaluate(*folders)
    assert [row["file"] for row in report["files"]] == ["a.png", "b.bmp", "sub/a.png"]
    assert names(report["unpaired"]) == ["a.bmp", "c.bmp", "c.png", "c.tif"]
    assert "c.png and c.tif" in report["unpaired"][1]["reason"]


def test_a_bad_pair_is_reported_and_the_rest_are_scored(evaluate, folders):
    results, references = folders
    for name in ("cut.png", "small.png"):
        save(results / name, CLEAN)
    save(references / "small.png", CLEAN[:20])
    (references / "cut.png").write_bytes((results / "cut.png").read_bytes()[:200])
    report = evaluate(*folders, status=1)
    cut, small = (problem["reason"] for problem in report["failed"])
    assert str(references / "cut.png") in cut
    assert "32×24 and 32×20" in small
    assert len(report["files"]) == 2


def test_a_turned_picture_equals_its_upright_twin(evaluate, tmp_path):
    exif = Image.Exif()
    exif[274] = 6
    turned = save(tmp_path / "turned.png", np.rot90(CLEAN), exif=exif)
    report = evaluate(turned, save(tmp_path / "upright.png", CLEAN))
    assert report["mean"] == {"psnr": "Infinity", "ssim": pytest.approx(1)}


def test_every_page_is_scored(evaluate, tmp_path):
    pages = [Image.fromarray(CLEAN // n) for n in (2, 3, 1)]
    result = save(tmp_path / "a.tif", CLEAN // 2, save_all=True, append_images=pages[1:2])
    reference = save(tmp_path / "b.tif", CLEAN, save_all=True, append_images=pages[2:])
    expected = np.mean([metrics.psnr(page, CLEAN) for page in pages[:2]])
    assert evaluate(result, reference)["mean"]["psnr"] == pytest.approx(expected)
    [failure] = evaluate(result, save(tmp_path / "c.png", CLEAN), status=1)["failed"]
    assert "2 and 1 frames" in failure["reason"]


def test_loe_is_measured_against_the_originals(evaluate, folders, tmp_path):
    save(tmp_path / "dark" / "a.png", CLEAN[::-1])
    report = evaluate(*folders, "--originals", tmp_path / "dark")
    [row] = report["files"]
    assert row["loe"] == metrics.loe(CLEAN // 2, CLEAN[::-1])
    assert "no original" in report["unpaired"][0]["reason"]


def test_niqe_needs_no_reference(evaluate, data):
    model = data / "niqe" / "modelparameters.mat"
    report = evaluate(data / "niqe", "--niqe-model", model)
    assert report["files"] == [{"file": "baboon.png", "niqe": pytest.approx(5.7296, abs=1e-4)}]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["results"], "nothing to measure"),
        (["results", "absent"], "does not exist"),
        (["results", "empty"], "holds no pictures"),
        (["results", "references/a.png"], "two of a kind"),
        (["results", "renamed"], "nothing was paired"),
        (["results", "--niqe-model", "results/a.png"], "is not a NIQE model"),
    ],
)
def test_misuse_is_named(capsys, folders, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    shutil.copytree(folders[1], tmp_path / "renamed" / "deeper")
    done = call(capsys, "evaluate", *arguments)
    assert (done.status > 0, done.out) == (True, "")
    assert done.err.count(message) == 1


def test_a_picture_without_an_extension_is_scored_too(capsys, tmp_path):
    for folder in ("results", "references"):
        (tmp_path / folder).mkdir(exist_ok=True)
        Image.fromarray(np.full((16, 16, 3), 9, np.uint8)).save(tmp_path / folder / "scan", "PNG")
    assert "scan" in call(capsys, "evaluate", tmp_path / "results", tmp_path / "references").out
