"""Parquet. Every cell of bytes is a member, also within structs, lists and maps.

Only a column chunk in which a picture changes is encoded again. All others are copied as they are
stored, and the footer is kept but for its offsets. So no value or type passes through a conversion.
"""

from histretinex.io.containers.parquet.reader import members
from histretinex.io.containers.parquet.writer import rewrite

__all__ = ["members", "rewrite"]
