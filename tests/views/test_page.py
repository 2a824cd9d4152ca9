"""`histretinex preview`, as a file and in headless Chromium."""

import base64
import io
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex.errors import printable
from histretinex.io.picture import Frame
from histretinex.views import commands, sampling
from histretinex.views.comparison import compare
from tests.cli.program import call
from tests.conformance.needs import lacking, need_module
from tests.pictures import photo, psnr, read

DARK = photo(0.25, step=1)
ODD_NAMES = ["a & b's $HOME `x` $name.png", "-o.png", "雪 %s {0}.png"]
if os.name != "nt":
    ODD_NAMES += ['<img src=x onerror="document.title=1">.png', "<!--<script>\n.png"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("photos").mkdir()


@pytest.fixture(scope="module")
def browser():
    playwright = need_module("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=shutil.which("chromium") or lacking("Chromium")
        )


@pytest.fixture
def show(browser, capsys):
    """Write a page and open it offline. Nothing may be fetched, and nothing may go wrong."""
    events, contexts = [], []

    def open_page(*arguments, **device):
        assert call(capsys, "preview", "-o", "page.html", *arguments).status == 0
        contexts.append(browser.new_context(offline=True, **device))
        page = contexts[-1].new_page()
        page.on("request", lambda one: one.url.startswith("file:") or events.append(one.url))
        page.on("console", events.append)
        page.on("pageerror", events.append)
        page.goto(Path("page.html").absolute().as_uri())
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert events == []


def drawn(element):
    return read(io.BytesIO(element.screenshot()))


def source(image):
    return read(io.BytesIO(base64.b64decode(image.get_attribute("src").partition(",")[2])))


def share_bright(view):
    """The share of the columns in which the result shows."""
    return np.mean(drawn(view)[40:100].mean(axis=(0, 2)) > 1.8 * DARK[40:100].mean(axis=(0, 2)))


def test_the_mouse_and_the_keys_move_the_divider(show):
    Image.fromarray(DARK).save("dark.png")
    page = show("dark.png")
    view = page.locator(".whole")
    assert share_bright(view) == pytest.approx(0.5, abs=0.05)
    box = view.bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 200)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 250, steps=3)
    page.mouse.up()
    assert share_bright(view) == pytest.approx(0.8, abs=0.05)
    for _ in range(10):
        page.keyboard.press("ArrowRight")
    assert share_bright(view) == pytest.approx(0.7, abs=0.05)


def test_a_phone_needs_no_sideways_scrolling_and_takes_a_swipe(show):
    Image.fromarray(DARK).save("long" * 40 + ".png")
    page = show("long" * 40 + ".png", viewport={"width": 360, "height": 740}, has_touch=True)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    box, session = page.locator(".whole").bounding_box(), page.context.new_cdp_session(page)
    for kind, share in ("Start", 0.2), ("Move", 0.4), ("Move", 0.8), ("End", None):
        points = [{"x": box["x"] + share * box["width"], "y": box["y"] + 30}] if share else []
        session.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    assert float(page.locator(".whole input").input_value()) == pytest.approx(80, abs=2)


def test_each_look_shows_what_its_command_gives(show, capsys):
    Image.fromarray(DARK).save("dark.png")
    page = show("dark.png", "--shadows", "0.9", "--gamma", "1.8", "--denoise-strength", "2")
    for look in "curve", "machine", "darker", "brighter", "photo":
        page.get_by_role("radio", name=look).check()
        _, *words = page.locator("code:visible").inner_text().split()
        assert call(capsys, *words, "-o", f"{look}.png").status == 0
        assert psnr(source(page.locator(".whole .after:visible")), read(f"{look}.png")) > 33
    assert words[1:4] == ["dark.png", "--look", "photo"]
    assert psnr(read("photo.png"), hr.enhance(DARK, look="photo", shadows=0.9, denoise=2)) > 90
    for name, stops in ("darker", -1), ("brighter", 1):
        wanted = hr.enhance(DARK, look="photo", shadows=0.9, denoise=2, exposure=stops)
        assert psnr(read(f"{name}.png"), wanted) > 90


def test_the_brackets_lie_around_the_given_exposure_and_within_its_range(capsys):
    Image.fromarray(DARK[:40, :60]).save("dark.png")
    assert call(capsys, "preview", "dark.png", "-o", "page.html", "--exposure", "2.3").status == 0
    text = Path("page.html").read_text("utf-8")
    assert "--look photo --exposure 1.3<" in text
    assert 'value="brighter"' not in text


def test_the_crop_is_upright_at_full_size_and_shows_shadows(show):
    large = np.full((1500, 2000, 3), 200, np.uint8)
    large[900:1327, 1200:1840] = DARK
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(large)).save("phone.jpg", exif=exif, quality=97)
    page = show("phone.jpg")
    assert source(page.locator(".whole img").first).shape == (825, 1100, 3)
    crop = page.locator(".crop img").first
    assert crop.bounding_box()["width"] == source(crop).shape[1] == 360
    assert source(crop).mean() < 40


def test_names_stay_text(show):
    for name in ODD_NAMES:
        Image.fromarray(DARK[:40, :60]).save(Path("photos", name))
    page = show("photos")
    wanted = [name.replace("\n", r"\n") for name in ODD_NAMES]
    assert sorted(page.locator("h2 bdi").all_inner_texts()) == sorted(wanted)
    assert page.title() == "histretinex preview"
    assert page.locator("img").count() == 12 * len(ODD_NAMES)


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
@pytest.mark.parametrize("name", [*ODD_NAMES, os.fsdecode(b"\xff.png") if os.name != "nt" else ""])
def test_a_shell_reads_each_name_back(name):
    command = printable(commands.enhance_command([Path(name)], {}))
    script = f'histretinex() {{ printf %s "$2"; }}; {command}'
    said = subprocess.run(["bash", "-c", script], capture_output=True, check=True).stdout
    assert Path(os.fsdecode(said)) == Path(name)
    assert not said.startswith(b"-")


def test_powershell_gets_every_quote_doubled():
    assert commands.for_powershell("it\u2019s $a's.jpg") == "'it\u2019\u2019s $a''s.jpg'"
    assert commands.for_powershell(r"C:\photos\a-1.jpg") == r"C:\photos\a-1.jpg"


def test_a_big_folder_is_sampled_with_its_darkest(capsys):
    for number in range(40):
        level = 5 + (number * 17) % 40 * 6
        Image.new("RGB", (32, 24), (level,) * 3).save(
            f"photos/{level}.{('png', 'jpg')[number % 2]}"
        )
    Path("photos/broken.jpg").write_bytes(b"\xff\xd8\xff")
    Path("photos/labels.txt").write_text("0")
    chosen = sampling.select([Path("photos")], Path("page.html"), 6).chosen
    levels = [int(Path(found.path).stem) for found in chosen]
    assert levels[:2] == [5, 11]
    assert levels == sorted(set(levels))
    assert levels[-1] > 200

    status, out, err = call(capsys, "preview", "photos", "-o", "page.html", "--most", 6)
    text = Path("page.html").read_text("utf-8")
    assert status == 0
    assert "a sample of 6 of 41 pictures" in out
    assert "A sample of 6 of 41 pictures: the darkest" in text
    assert "broken.jpg" in err
    assert "broken.jpg" in text.partition("Not shown")[2]


@pytest.mark.parametrize(("mode", "suffix"), [("L", "png"), ("LA", "png"), ("I;16", "tif")])
def test_other_kinds_of_picture(capsys, mode, suffix):
    for size in (1, 1), (700, 3):
        Image.new(mode, size, 9).save(f"photos/{size[0]}.{suffix}")
    assert call(capsys, "preview", "photos", "-o", "p.html") == (0, "p.html: 2 pictures\n", "")


def test_linear_light_is_shown_as_a_display_shows_it():
    linear = Frame(np.rint((DARK / 255) ** 2.2 * 65535).astype(np.uint16), gamma=1.0)
    shown = compare(linear, {"curve": {}})
    assert psnr(read(io.BytesIO(shown.before.whole)), DARK) > 35
    assert psnr(read(io.BytesIO(shown.after["curve"].whole)), hr.enhance(DARK)) > 28


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["photos", "-o", "page.html"], "found no picture"),
        (["absent.jpg", "-o", "page.html"], "no such file"),
        (["photos", "-o", "page.png"], "must end in .html"),
        (["photos", "-o", "page.html", "--look", "x"], "look must be"),
        (["photos", "-o", "page.html", "--shadows", "2"], "from 0 to 1"),
    ],
)
def test_bad_input_is_explained_and_nothing_is_written(capsys, arguments, message):
    status, _, err = call(capsys, "preview", *arguments)
    assert status == 1
    assert message in err
    assert [path.name for path in Path().iterdir()] == ["photos"]
