"""Pictures and videos in files. Internal: none of this is public."""

from histretinex.io.errors import FileError, MissingExtraError, import_extra
from histretinex.io.files import encode_picture, read_picture
from histretinex.io.picture import Picture

__all__ = [
    "FileError",
    "MissingExtraError",
    "Picture",
    "encode_picture",
    "import_extra",
    "read_picture",
]
