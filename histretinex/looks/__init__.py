"""The looks: which of the method's steps a picture goes through, and with which settings."""

from histretinex.looks.curve import CurveLook
from histretinex.looks.look import Look
from histretinex.looks.machine import MachineLook
from histretinex.looks.photo import PhotoLook
from histretinex.options import Options

_LOOKS: dict[str, type[Look]] = {"curve": CurveLook, "photo": PhotoLook, "machine": MachineLook}


def look_for(options: Options) -> Look:
    """The look that the options name."""
    return _LOOKS[options.look](options)
