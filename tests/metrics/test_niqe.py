import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat

from histretinex.metrics import niqe

TEXTURE = np.random.default_rng(0).integers(0, 256, (96, 300), np.uint8)


@pytest.fixture
def parameters():
    rng = np.random.default_rng(1)
    return {"mu_prisparam": rng.random((1, 36)), "cov_prisparam": np.cov(rng.random((36, 99)))}


@pytest.fixture
def model(tmp_path, parameters):
    np.savez(tmp_path / "model.npz", **parameters)
    return tmp_path / "model.npz"


@pytest.mark.parametrize("name", ["modelparameters.mat", "niqe_pris_params.npz"])
def test_the_baboon_scores_as_in_matlab(data, name):
    with Image.open(data / "niqe" / "baboon.png") as baboon:
        assert niqe(baboon, data / "niqe" / name) == pytest.approx(5.7296, abs=1e-4)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_gives_the_same_model(tmp_path, parameters, model, compressed):
    others = {"n": 3, "note": "text"}
    savemat(tmp_path / "model.mat", others | parameters, do_compression=compressed)
    assert niqe(TEXTURE, str(tmp_path / "model.mat")) == pytest.approx(niqe(TEXTURE, model))


def test_the_score_does_not_depend_on_the_dtype(model):
    expected = pytest.approx(niqe(TEXTURE, model))
    assert niqe(TEXTURE / 255, model) == expected
    assert niqe(TEXTURE.astype(np.uint16) * 4, model, max_value=1020) == expected


def test_flat_blocks_are_left_out(model):
    assert np.isfinite(niqe(np.pad(TEXTURE, ((0, 200), (0, 0))), model))


@pytest.mark.parametrize(
    ("image", "message"),
    [(TEXTURE[:, :191], "two 96×96 blocks, got 191×96"), (np.full((200, 200), 0.3), "flat")],
)
def test_a_picture_that_cannot_be_scored(model, image, message):
    with pytest.raises(ValueError, match=message):
        niqe(image, model)


def test_a_file_that_is_no_model(tmp_path, parameters):
    savemat(tmp_path / "whole.mat", parameters, do_compression=True)
    (tmp_path / "cut.mat").write_bytes((tmp_path / "whole.mat").read_bytes()[:900])
    (tmp_path / "empty.mat").touch()
    np.savez(tmp_path / "other.npz", weights=np.zeros(3))
    for name in ("cut.mat", "empty.mat", "other.npz"):
        with pytest.raises(ValueError, match="is not a NIQE model"):
            niqe(TEXTURE, tmp_path / name)
    with pytest.raises(FileNotFoundError):
        niqe(TEXTURE, tmp_path / "absent.mat")
