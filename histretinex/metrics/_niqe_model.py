"""Read NIQE's model of pristine pictures from a MATLAB or NumPy file."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from histretinex.metrics._pictures import Floats

_FEATURES = 36
# From MathWorks' "MAT-File Format", level 5.
_HEADER_SIZE = 128
_DOUBLE, _MATRIX, _COMPRESSED = 9, 14, 15


def load_model(path: Path) -> tuple[Floats, Floats]:
    """Return the model's mean, of 36 features, and their covariance."""
    try:
        arrays = _read_npz(path) if zipfile.is_zipfile(path) else dict(_read_mat(path.read_bytes()))
        # The authors write mu_prisparam, BasicSR mu_pris_param.
        named = {name.replace("_", ""): array for name, array in arrays.items()}
        return (
            named["muprisparam"].reshape(_FEATURES),
            named["covprisparam"].reshape(_FEATURES, _FEATURES),
        )
    except (KeyError, ValueError, struct.error, zlib.error, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{path} is not a NIQE model; pass modelparameters.mat from the authors' release, "
            "or BasicSR's niqe_pris_params.npz"
        ) from error


def _read_npz(path: Path) -> dict[str, Floats]:
    with np.load(path, allow_pickle=False) as archive:
        return {name: archive[name].astype(np.float64) for name in archive}


def _read_mat(content: bytes) -> Iterator[tuple[str, Floats]]:
    """The name and values of each real matrix of doubles in a little-endian MAT-file."""
    if content[_HEADER_SIZE - 4 : _HEADER_SIZE] != b"\x00\x01IM":
        raise ValueError("not a level 5 MAT-file")
    for kind, body in _elements(content[_HEADER_SIZE:]):
        if kind == _COMPRESSED:
            kind, body = next(_elements(zlib.decompress(body)), (0, b""))
        if kind != _MATRIX:
            continue
        _, _, (_, name), *parts = _elements(body)  # flags, dimensions, name, values
        if [part_kind for part_kind, _ in parts] == [_DOUBLE]:
            yield name.decode(), np.frombuffer(parts[0][1], "<f8")


def _elements(content: bytes) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position < len(content):
        kind, size = struct.unpack_from("<II", content, position)
        if kind >> 16:  # up to four bytes are packed into the tag
            yield kind & 0xFFFF, content[position + 4 : position + 4 + (kind >> 16)]
            position += 8
        else:
            yield kind, content[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
