import pytest

import histretinex as hr
from histretinex.cli import selfcheck
from histretinex.engine import registry
from histretinex.engine.backend import NumpyBackend


def test_a_right_backend_passes_every_case():
    results = selfcheck.check("numpy")
    assert [result.case for result in results] == list(selfcheck.CASES)
    assert all(result.passed and result.levels == 0 for result in results)


def test_only_the_cases_that_a_backend_gets_wrong_fail(monkeypatch):
    class WrongInSixteenBits(NumpyBackend):
        def apply(self, frames, gains, out):
            super().apply(frames, gains, out)
            if frames.bits == 16:
                out[0, 0, 0, 0] += 2 * 257

    monkeypatch.setattr(registry, "_registered", {})
    hr.register_backend("wrong", hr.Provider(lambda device: WrongInSixteenBits()))
    [failed] = [result for result in selfcheck.check("wrong") if not result.passed]
    assert (failed.case, failed.levels) == ("uint16 RGB", pytest.approx(2))


def test_an_unusable_device_is_an_error():
    with pytest.raises(hr.BackendError, match="CPU only"):
        selfcheck.check("numpy", "cuda:0")
