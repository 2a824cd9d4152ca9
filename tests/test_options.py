import inspect

import numpy as np
import pytest

import histretinex as hr
from histretinex.options import FIELDS, Keywords, Options


def test_type_checkers_see_the_same_options():
    assert Keywords.__annotations__ == {name: field.type for name, field in FIELDS.items()}


@pytest.mark.parametrize("name", ["enhance", "enhance_batch", "enhance_stream", "enhance_files"])
def test_help_lists_every_option_with_its_default(name):
    listed = inspect.signature(getattr(hr, name)).parameters
    assert all(listed[option].default == field.default for option, field in FIELDS.items())
    assert all(one.kind != one.VAR_KEYWORD for one in listed.values())


def test_enhance_explains_every_option():
    parameters = hr.enhance.__doc__.partition("Returns")[0]
    explained = " ".join(line for line in parameters.splitlines() if " : " in line)
    assert [name for name in FIELDS if name not in explained] == []


@pytest.mark.parametrize(("function", "name"), [(hr.enhance, "gama"), (hr.analyze, "out")])
def test_an_unknown_option_is_named(function, name):
    with pytest.raises(TypeError, match=f"{function.__name__} has no option '{name}'"):
        function(np.zeros((4, 4), np.uint8), **{name: 1})


def test_numpys_booleans_switch_denoising():
    assert Options(denoise=np.True_) == Options(denoise=1)
