"""Pictures and videos in files. Internal: none of this is public."""

from histretinex.io.files import decode_picture, encode_picture, read_picture
from histretinex.io.picture import Picture

__all__ = ["Picture", "decode_picture", "encode_picture", "read_picture"]
