"""`Enhance` among torchvision's v2 transforms, and under `torch.compile`."""

import pickle
from collections import namedtuple

import numpy as np
import pytest
from PIL import Image

import histretinex as hr
from histretinex.engine.probe import dark_scene
from histretinex_torch import Enhance
from histretinex_torch.pictures import _clamped_on_device
from tests.conformance.needs import need_module
from tests.processes import python

torch = need_module("torch")
v2 = need_module("torchvision.transforms.v2")
tv = need_module("torchvision.tv_tensors")

NCHW = torch.from_numpy(dark_scene((6, 30, 40, 3))).permute(0, 3, 1, 2).contiguous()
IMAGE, STEP = NCHW[0], Enhance(backend="numpy", rounds=1)
WANTED = hr.enhance_batch(NCHW, channel_axis=1, backend="numpy", rounds=1)


def target():
    boxes = tv.BoundingBoxes([[1, 2, 9, 9]], format="XYXY", canvas_size=(30, 40))
    return {"mask": tv.Mask(IMAGE[0]), "boxes": boxes, "labels": torch.tensor([3]), "name": "a"}


def test_a_detection_sample_in_a_pipeline():
    flip, before = v2.RandomHorizontalFlip(1), target()
    image, after = v2.Compose([STEP, flip, flip])(tv.Image(IMAGE), before)
    assert type(image) is tv.Image
    assert torch.equal(image, WANTED[0])
    assert after["boxes"].canvas_size == (30, 40)
    assert all(x is before[name] for name, x in STEP(before, IMAGE)[0].items())


def test_plain_tensors_follow_torchvisions_rule():
    with pytest.warns(UserWarning, match="left 1 more unchanged.*tv_tensors.Image"):
        first, second = STEP([IMAGE, NCHW[1]])
    assert torch.equal(first, WANTED[0])
    assert torch.equal(second, NCHW[1])
    pair = namedtuple("pair", "depth views")(IMAGE, [tv.Image(NCHW[1]), tv.Video(NCHW)])
    found = STEP(pair)
    assert found.depth is IMAGE
    assert [type(view) for view in found.views] == [tv.Image, tv.Video]
    assert torch.equal(found.views[1], WANTED)
    mask = tv.Mask(IMAGE)
    assert STEP(mask) is mask
    photo, depth = STEP(Image.fromarray(IMAGE.permute(1, 2, 0).numpy()), IMAGE)
    assert np.array_equal(photo, WANTED[0].permute(1, 2, 0))
    assert depth is IMAGE
    with pytest.raises(TypeError, match="no picture in the sample, which holds int, str"):
        STEP("photo.jpg", 7)


@pytest.mark.filterwarnings("error")
def test_plain_masks_and_boxes_get_no_warning():
    others = IMAGE[0], IMAGE[:1], IMAGE > 9, torch.zeros(3, 4), IMAGE.new_zeros(7, 30, 40)
    assert STEP(IMAGE, *others)[1:] == others


def test_a_compiled_list_gets_the_warning_and_no_graph_break():
    compiled = torch.compile(lambda batch: STEP(batch), backend="eager", fullgraph=True)
    with pytest.warns(UserWarning, match="left 2 more unchanged"):
        assert torch.equal(compiled([IMAGE, NCHW[1], NCHW[2, :, :9]])[0], WANTED[0])


def test_normalised_input_is_told_the_order_of_the_steps():
    normalise = v2.Normalize([0.485, 0.456, 0.406], [0.229, 0.224, 0.225])
    with pytest.raises(ValueError, match="put Enhance before Normalize") as raised:
        STEP(normalise(NCHW / 255))
    assert "max_value" not in str(raised.value)
    with pytest.raises(ValueError, match="pass max_value="):
        STEP(NCHW.float())


def test_any_leading_axes():
    assert torch.equal(STEP(NCHW.view(2, 1, 3, 3, 30, 40)), WANTED.view(2, 1, 3, 3, 30, 40))
    clips = NCHW.view(2, 3, 3, 30, 40).movedim(2, -1)
    found = Enhance(backend="numpy", rounds=1, channel_axis=4)(clips)
    assert torch.equal(found.movedim(-1, 2).flatten(0, 1), WANTED)
    assert STEP(NCHW[None, :0]).shape == (1, 0, 3, 30, 40)
    with pytest.raises(ValueError, match="one of the last three axes"):
        Enhance(channel_axis=1)(clips)


@pytest.mark.parametrize("white", [1, 255])
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16], ids=str)
def test_overshoot_is_clamped_and_a_wrong_range_is_not(white, dtype):
    squares = (torch.rand(1, 3, 9, 9, generator=torch.manual_seed(0)) > 0.5) * float(white)
    resized = torch.nn.functional.interpolate(squares, (40, 40), mode="bicubic")[0].to(dtype)
    before, step = resized.clone(), Enhance(backend="numpy", rounds=1, max_value=white)
    assert resized.min() < -0.25 * white
    assert torch.equal(step(resized), step(resized.clamp(0, white)))
    assert torch.equal(resized, before)
    with pytest.raises(ValueError, match="outside"):
        hr.enhance(resized, channel_axis=0, max_value=white, backend="numpy")
    for wrong in (resized * 3, resized - white, resized * np.nan):
        with pytest.raises(ValueError, match=r"outside|NaN"):
            step(wrong)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16], ids=str)
def test_on_a_device_overshoot_is_clamped_without_reading_a_value(dtype):
    near = torch.tensor([-120, 30, 380], dtype=dtype)
    assert torch.equal(_clamped_on_device(near, 255), near.clamp(0, 255))
    for far in (near - 10, near + 10):
        assert torch.equal(_clamped_on_device(far, 255), far)
    assert _clamped_on_device(near.to("meta"), 255).dtype == dtype


def test_overshoot_in_arrays_and_pillow_images():
    grey = np.linspace(-0.01, 0.3, 600, dtype=np.float32).reshape(20, 30)
    assert np.array_equal(STEP(grey), STEP(grey.clip(0)))
    assert np.array_equal(STEP(Image.fromarray(grey)), STEP(grey))


@pytest.mark.parametrize("settings", [{"look": "photo", "shadows": 0.8}, {"look": "machine"}])
def test_the_looks(settings):
    step = pickle.loads(pickle.dumps(torch.nn.Sequential(Enhance(backend="numpy", **settings))))
    assert torch.equal(step(IMAGE), hr.enhance(IMAGE, channel_axis=0, backend="numpy", **settings))


def test_compiled_as_one_graph_for_any_numbers():
    graphs = []

    def compiler(graph, inputs):
        graphs.append(graph.code)
        return graph

    compiled = torch.compile(lambda step, x: step(x, 7)[0] + 0, backend=compiler, fullgraph=True)
    for gamma in (1.5, 2.5):
        step = Enhance(gamma=gamma, backend="numpy", device=torch.device("cpu"), mask=IMAGE[0] > 9)
        assert torch.equal(compiled(step, NCHW), step(NCHW))
    [graph] = graphs
    assert "histretinex.enhance" in graph


def test_a_compiled_model_trains_and_a_compiled_sample_keeps_its_classes():
    model = torch.nn.Sequential(STEP, torch.nn.Conv2d(3, 1, 1))
    batch = (NCHW / 255).contiguous(memory_format=torch.channels_last).requires_grad_()
    found = torch.compile(model, backend="aot_eager", fullgraph=True, dynamic=True)(batch)
    torch.testing.assert_close(found, model(batch))
    found.sum().backward()
    assert batch.grad is None

    image, after = torch.compile(STEP, backend="eager")(tv.Image(IMAGE), before := target())
    assert (type(image), after["mask"] is before["mask"]) == (tv.Image, True)
    assert torch.equal(image, WANTED[0])


@pytest.mark.filterwarnings("ignore")
def test_exported_traced_and_without_data():
    floats = NCHW / 255
    for graph in torch.export.export(STEP, (floats,)).module(), torch.jit.trace(STEP, floats):
        assert torch.equal(graph(floats.flip(0)), STEP(floats.flip(0)))
    assert STEP(floats.to("meta")).shape == floats.shape


def test_a_pillow_image_in_a_compiled_pipeline():
    pipeline = torch.compile(v2.Compose([STEP, v2.PILToTensor()]), backend="eager")
    assert torch.equal(pipeline(Image.fromarray(IMAGE.permute(1, 2, 0).numpy())), WANTED[0])


@pytest.mark.parametrize("image", [NCHW[:2, :, ::2], IMAGE.mT, NCHW.view(2, 3, 3, 30, 40).mT])
def test_the_operator_keeps_its_promises(image):
    torch.library.opcheck(
        torch.ops.histretinex.enhance,
        (image, *STEP._arguments),
        test_utils=("test_schema", "test_faketensor"),
    )


def test_neither_torchvision_nor_pytorch_is_needed():
    code = """
        import sys
        sys.modules.update(torch=None, torchvision=None)
        import numpy as np
        from histretinex_torch import Enhance
        image, label = Enhance(backend="numpy")(np.full((3, 8, 8), 9, np.uint8), 7)
        print(image.min() > 9, label)
    """
    assert python(code).split() == ["True", "7"]
