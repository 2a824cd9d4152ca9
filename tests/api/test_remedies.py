"""Doing what an error of the library says gives the right picture."""

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex import metrics
from histretinex.engine import registry
from histretinex.engine.backend import NumpyBackend
from tests.pictures import photo

DARK = photo(0.3)[:48, :64].copy()
GREY, PLANES, UNIT = DARK[..., 1], np.moveaxis(DARK, -1, 0), DARK / np.float32(255)
ALL = np.ones(GREY.shape, bool)
HOLED = np.where(np.arange(DARK.size).reshape(DARK.shape) == 0, np.nan, UNIT)
FROZEN = np.broadcast_to(DARK, DARK.shape)
one, many = hr.enhance, hr.enhance_batch

# What is wrong, the advice, and that advice followed, which gives DARK or GREY enhanced.
REMEDIES = [
    (lambda: one(DARK.astype(int)), "convert to uint8", lambda: one(DARK.astype(int).astype("u1"))),
    (lambda: one(DARK.astype(int)), "uint16 .0-65535", lambda: one(DARK.astype("u2") * 257) / 257),
    (
        lambda: one(DARK.astype(int)),
        "or pass max_value",
        lambda: one(DARK.astype("u2"), max_value=255),
    ),
    (lambda: one(DARK.astype(int)), r"a float in \[0, 1\]", lambda: one(UNIT) * 255),
    (lambda: one(DARK * 1.0), "255 for floats", lambda: one(DARK * 1.0, max_value=255)),
    (lambda: one(HOLED), "nan_to_num", lambda: one(np.nan_to_num(HOLED)) * 255),
    (lambda: one(DARK.tolist()), "convert lists", lambda: one(np.asarray(DARK.tolist(), "uint8"))),
    (
        lambda: one(PLANES),
        "channel_axis=0",
        lambda: np.moveaxis(one(PLANES, channel_axis=0), 0, -1),
    ),
    (
        lambda: many(PLANES[None]),
        "channel_axis=1",
        lambda: np.moveaxis(many(PLANES[None], channel_axis=1)[0], 0, -1),
    ),
    (lambda: one(np.stack([GREY] * 6)), "use enhance_batch", lambda: many(np.stack([GREY] * 6))[5]),
    (lambda: one(DARK[None]), "Use enhance_batch", lambda: many(DARK[None])[0]),
    (lambda: one(GREY.ravel()), "Reshape it", lambda: one(GREY.ravel().reshape(48, 64))),
    (lambda: many(DARK), "use enhance for that", lambda: one(DARK)),
    (lambda: many(GREY), "a list for frames of different", lambda: many([GREY, GREY[:9]])[0]),
    (
        lambda: many(Image.fromarray(DARK)),
        "Use enhance for one",
        lambda: one(Image.fromarray(DARK)),
    ),
    (lambda: list(hr.enhance_stream(GREY)), "use enhance for it", lambda: one(GREY)),
    (lambda: one(GREY, channel_axis=0), "leave channel_axis out", lambda: one(GREY)),
    (
        lambda: one(DARK, channel_axis=1),
        "axis that holds 1 to 4",
        lambda: one(DARK, channel_axis=2),
    ),
    (
        lambda: one(np.ma.array(DARK)),
        "pass its .data, and mask=",
        lambda: one(np.ma.array(DARK).data, mask=ALL),
    ),
    (lambda: one(DARK, mask=ALL * 1.0), "mask > 0.5", lambda: one(DARK, mask=ALL * 1.0 > 0.5)),
    (lambda: one(DARK, mask=DARK >= 0), r"a pixel, \(48, 64\)", lambda: one(DARK, mask=ALL)),
    (
        lambda: many([DARK] * 2, mask=[ALL]),
        "one a frame",
        lambda: many([DARK] * 2, mask=[ALL] * 2)[1],
    ),
    (lambda: one(DARK, out=[]), "pass a ndarray", lambda: one(DARK, out=np.empty_like(DARK))),
    (lambda: one(DARK, out=UNIT), "pass one with .* uint8", lambda: one(DARK, out=DARK * 0)),
    (lambda: one(DARK, out=FROZEN), "pass a writable", lambda: one(DARK, out=FROZEN.copy())),
    (lambda: one(DARK, shadows=0.5), "leave shadows out", lambda: one(DARK)),
    (lambda: one(DARK, backend="nope"), "use one of .*'numpy'", lambda: one(DARK, backend="numpy")),
    (
        lambda: one(DARK, backend="numpy", device="cuda:0"),
        "leave device out",
        lambda: one(DARK, backend="numpy"),
    ),
]


@pytest.fixture(autouse=True)
def _without_compiling(monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")


def refused(advice):
    return pytest.raises((TypeError, ValueError, hr.BackendError), match=advice)


@pytest.mark.parametrize(("wrong", "advice", "right"), REMEDIES, ids=[row[1] for row in REMEDIES])
def test_arrays(wrong, advice, right):
    with refused(advice):
        wrong()
    result = np.asarray(right(), float)
    assert np.abs(result - one(DARK if result.ndim == 3 else GREY)).mean() < 1.5


def test_narrow_grey_frames():
    frames = np.stack([GREY[:, :3]] * 5)
    with refused(r"frames\[..., None\]"):
        many(frames)
    assert np.array_equal(many(frames[..., None])[4, ..., 0], one(frames[4]))


def test_values_beyond_white_are_clipped():
    with refused("or clip them"):
        one(UNIT * 9)
    assert one((UNIT * 9).clip(0, 1)).max() == pytest.approx(1)


def test_a_path_and_an_array_each_go_to_their_own_function(tmp_path):
    Image.fromarray(DARK).save(path := tmp_path / "a.png")
    with refused("PIL.Image.open or use enhance_files"):
        one(str(path))
    with refused("Use enhance for arrays"):
        hr.enhance_files(DARK, tmp_path / "b.png")
    hr.enhance_files(path, tmp_path / "b.png")
    with Image.open(path) as dark, Image.open(tmp_path / "b.png") as bright:
        assert np.array_equal(one(dark), bright)


def test_an_option_goes_with_the_look_that_is_named():
    with refused("set look to 'photo'"):
        one(DARK, shadows=0.5)
    assert one(DARK, shadows=0.5, look="photo").mean() > DARK.mean()


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        ({"look": "photo"}, "'curve' or 'machine'", {"look": "machine"}),
        ({"denoise": True}, "leave denoise out", {}),
    ],
)
def test_a_lut(tmp_path, wrong, advice, right):
    with refused(advice):
        hr.analyze(DARK, **wrong).save_cube(tmp_path / "a.cube", size=3)
    hr.analyze(DARK, **right).save_cube(tmp_path / "a.cube", size=3)
    assert np.loadtxt(tmp_path / "a.cube", skiprows=2).shape == (27, 3)


def test_the_cpu_stands_in_on_request(monkeypatch):
    monkeypatch.setattr(registry, "_warned", set())
    with refused("pass fallback=True"):
        one(DARK, device="cuda:99")
    with pytest.warns(RuntimeWarning, match="Using the CPU"):
        result = one(DARK, device="cuda:99", fallback=True)
    assert np.abs(result.astype(int) - one(DARK)).max() <= 1


def test_a_backend_is_registered_as_told(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    provider = hr.Provider(lambda _: NumpyBackend())
    with refused("pass another non-empty string"):
        hr.register_backend("auto", provider)
    hr.register_backend("another", provider)
    assert np.array_equal(one(DARK, backend="another"), one(DARK))


def test_the_variable_is_set_or_unset(monkeypatch, tmp_path):
    Image.fromarray(DARK).save(tmp_path / "a.png")
    for remedy in ("1", ""):
        monkeypatch.setenv("HISTRETINEX_THREADS", "0")
        with refused("set it to 1 or more, or unset it"):
            hr.enhance_files(tmp_path / "a.png", tmp_path / "b.png")
        monkeypatch.setenv("HISTRETINEX_THREADS", remedy)
        assert hr.enhance_files(tmp_path / "a.png", tmp_path / "b.png").enhanced == 1


def test_tensors():
    torch = pytest.importorskip("torch")
    tensor, out = torch.tensor(UNIT), torch.zeros(UNIT.shape, requires_grad=True)
    with refused(r"tensor.to_dense\(\)"):
        one(tensor.to_sparse())
    with refused(r"out.detach\(\)"):
        one(tensor, out=out)
    one(tensor.to_sparse().to_dense(), out=out.detach())
    assert np.allclose(out.detach().numpy(), one(UNIT), atol=1e-3)


@pytest.mark.parametrize(
    ("wrong", "advice", "right", "settings"),
    [
        (DARK.astype(int), "pass uint8", DARK, {}),
        (PLANES, "channels last", np.moveaxis(PLANES, 0, -1), {}),
        (HOLED, "nan_to_num", np.nan_to_num(HOLED), {}),
        (DARK * 1.0, r"scale it to \[0, 1\]", UNIT, {}),
        (DARK * 1.0, "max_value=255", DARK * 1.0, {"max_value": 255}),
        (np.tile(DARK, (2, 1, 1)), "crop", np.tile(DARK, (2, 1, 1))[:48], {}),
    ],
)
def test_metrics(wrong, advice, right, settings):
    bright = one(DARK)
    with refused(advice):
        metrics.psnr(wrong, bright)
    assert metrics.psnr(right, bright, **settings) == pytest.approx(
        metrics.psnr(DARK, bright), 0.01
    )
