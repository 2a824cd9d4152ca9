"""`Enhance` in a saved program of `torch.export`, and in ONNX Runtime."""

import io
import re

import numpy as np
import pytest

from histretinex.engine.probe import dark_scene, levels_apart
from histretinex_torch import Enhance
from tests.conformance.needs import need_module
from tests.conftest import ROOT

torch = need_module("torch")
onnxruntime = need_module("onnxruntime")
need_module("onnxscript")
pytestmark = pytest.mark.filterwarnings("ignore")
MASK = np.arange(30 * 40).reshape(30, 40) % 40 > 22


@pytest.fixture(autouse=True)
def _on_numpy(monkeypatch):
    monkeypatch.setenv("HISTRETINEX_BACKEND", "numpy")


def nchw(count, height, width, channels=3, dtype="float32"):
    frames = dark_scene((count, height, width, channels), dtype)
    return torch.from_numpy(frames).permute(0, 3, 1, 2).contiguous()


def exported(step, example, free_axes=()):
    """Return a function that runs the step's ONNX graph."""
    sizes = (dict.fromkeys(free_axes, torch.export.Dim.DYNAMIC),)
    model = torch.onnx.export(step.eval(), (example,), dynamic_shapes=sizes, verbose=False)
    assert {node.domain for node in model.model_proto.graph.node} == {""}
    session = onnxruntime.InferenceSession(model.model_proto.SerializeToString())
    return lambda image: session.run(None, {session.get_inputs()[0].name: image.numpy()})[0]


@pytest.mark.parametrize(
    "settings",
    [{}, {"look": "photo"}, {"look": "machine", "strength": 0.9}, {"mask": MASK[:, ::-1]}],
    ids=["curve", "photo", "machine", "mask"],
)
def test_an_exported_program_is_saved_and_loaded(settings):
    step, file = Enhance(**settings), io.BytesIO()
    sizes = ({0: torch.export.Dim.DYNAMIC},)
    torch.export.save(torch.export.export(step, (nchw(2, 30, 40),), dynamic_shapes=sizes), file)
    file.seek(0)
    other = nchw(3, 30, 40)
    assert torch.equal(torch.export.load(file).module()(other), step(other))


def test_the_machine_look_in_onnx_for_any_batch_and_size():
    step = Enhance(look="machine", pad_value=114 / 255)
    with pytest.warns(UserWarning, match="Put Normalize after Enhance, and state white"):
        run = exported(step, nchw(2, 30, 40), (0, 2, 3))
    dark = nchw(3, 61, 47)
    boxed = torch.nn.functional.pad(dark + 0.05, (0, 0, 40, 40)).clamp(max=1)
    for image in (
        dark,
        dark[:1] / 8,
        boxed,
        torch.nn.functional.pad(dark, (3, 0, 20, 30), value=114 / 255),
        torch.full_like(dark, 114 / 255),
        dark[:1, :, -1:, -1:],
        dark * 0,
        1 - dark,
        dark * 1.2 - 0.01,
    ):
        assert levels_apart(run(image), step(image).numpy()) < 0.01
    assert levels_apart(run(dark), dark.numpy()) > 10


@pytest.mark.parametrize(
    ("image", "settings"),
    [
        (nchw(1, 30, 40, 4, "uint8")[0].permute(1, 2, 0), {"channel_axis": -1, "mask": MASK}),
        (nchw(1, 30, 40, 1)[0, 0] * 255, {"max_value": 255, "strength": 0.6}),
    ],
    ids=["uint8 RGBA, masked", "grey up to 255"],
)
def test_onnx_honours_the_layout_and_the_settings(image, settings):
    step = Enhance(look="machine", **settings)
    found, wanted = exported(step, image)(image), step(image).numpy()
    assert (found.dtype, found.shape) == (wanted.dtype, wanted.shape)
    difference = np.abs(found.astype(float) - wanted)
    assert (difference.max() <= 1, difference.mean() < 0.01) == (True, True)


def exported_by_torchscript(step, example, opset):
    file = io.BytesIO()
    torch.onnx.export(step, (example,), file, opset_version=opset, dynamo=False, input_names=["x"])
    return onnxruntime.InferenceSession(file.getvalue()).run(None, {"x": example.numpy()})[0]


def test_torchscripts_exporter_gives_right_pixels_or_an_error():
    step, dark = Enhance(look="machine"), nchw(2, 30, 40)
    assert levels_apart(exported_by_torchscript(step, dark, 16), step(dark).numpy()) < 0.01
    with pytest.raises(NotImplementedError, match="pass opset_version=16 or more"):
        exported_by_torchscript(step, dark, 15)
    with pytest.raises(ValueError, match="put Enhance before Normalize"):
        exported_by_torchscript(step, (dark - 0.45) / 0.22, 16)
    with pytest.raises(ValueError, match="pass max_value="):
        exported_by_torchscript(step, dark * 255, 16)


def test_the_manuals_recipe(tmp_path, monkeypatch, recwarn):
    v2 = need_module("torchvision.transforms.v2")
    [recipe] = re.findall(r"```python\n([^`]*onnx[^`]*)```", (ROOT / "docs/torch.md").read_text())
    batch = torch.nn.functional.pad(nchw(2, 30, 40), (0, 0, 5, 5), value=114 / 255)
    names = {"torch": torch, "v2": v2, "Enhance": Enhance, "detector": torch.nn.Identity()}
    monkeypatch.chdir(tmp_path)
    exec(recipe, names := names | {"batch": batch})
    session = onnxruntime.InferenceSession("detector.onnx")
    [found] = session.run(None, {session.get_inputs()[0].name: batch.numpy()})
    np.testing.assert_allclose(found, names["model"](batch), atol=1e-3)
    assert found.min() < -1  # normalised
    assert not [said for said in recwarn if "Enhance" in str(said.message)]


def test_another_look_says_what_to_do_instead_of_onnx():
    with pytest.raises(
        Exception, match=r"'photo' look cannot be exported.*call histretinex.enhance"
    ):
        exported(Enhance(look="photo"), nchw(2, 30, 40))
