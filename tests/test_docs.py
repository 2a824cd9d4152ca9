"""The manual's Python runs, and its links lead somewhere."""

import re
import runpy
import shutil
import sys

import pytest
from PIL import ExifTags, Image, ImageOps

import histretinex as hr
from histretinex.engine import registry
from tests.conftest import ROOT
from tests.pictures import photo

MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *MANUAL]


def examples(page):
    """The Python blocks, but for those after a line `<!-- not run: reason -->`."""
    blocks = re.findall(
        r"(<!-- not run: .+? -->\n)?```python\n((?s:.*?))```", page.read_text("utf-8")
    )
    return [code for skipped, code in blocks if not skipped]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "photos").mkdir()
    Image.fromarray(photo(0.3)).save(tmp_path / "photos" / "dark.jpg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    return tmp_path


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_the_examples_run(page):
    names = {}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), names)


def test_the_first_example_keeps_a_phones_photo_upright(folder):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    Image.fromarray(photo(0.3)[:40, :60]).save(folder / "examples/rocket.jpg", exif=exif)
    exec(examples(PAGES[0])[0], {})
    with Image.open("bright.jpg") as saved:
        assert ImageOps.exif_transpose(saved).size == (40, 60)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_manual_names_every_page_and_public_name():
    assert all(f"docs/{page.name}" in PAGES[0].read_text("utf-8") for page in MANUAL)
    assert all(f"`{name}" in (ROOT / "docs/api.md").read_text("utf-8") for name in hr.__all__)


def test_the_live_stream_example(folder, monkeypatch, capsys):
    for number in range(3):
        Image.fromarray(photo(0.3)).save(folder / f"{number}.png")
    monkeypatch.setattr(sys, "argv", ["live_stream.py", str(folder / "%d.png"), "--no-window"])
    runpy.run_path("examples/live_stream.py", run_name="__main__")
    assert capsys.readouterr().out.startswith("3 frames")
