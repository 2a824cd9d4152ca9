"""Recognise the formats that we cannot read, so that none is skipped as a label file."""

import re
import zlib
from contextlib import suppress

from histretinex.io import formats

# Each with its signature, or else its extensions where it has no signature to rely on.
_SIGNATURES = {
    "JPEG 2000": rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51",
    "JPEG XR": rb"II\xbc[\0\x01]",
    "JPEG XS": rb"\0\0\0\x0cJXS |\xff\x10\xff\x50",
    "OpenEXR": rb"v/1\x01",
    "Radiance HDR": rb"#\?(?:RADIANCE|RGBE)",
    "PFM": rb"P[Ff]\s+\d+\s+\d+\s",
    "PAM": rb"P7\s+(?:#|WIDTH|HEIGHT|DEPTH|MAXVAL|TUPLTYPE)",
    "Photoshop": rb"8BPS\0[\x01\x02]",
    "GIMP": rb"gimp xcf ",
    "QOI": rb"qoif.{8}[\x03\x04]",
    "BPG": rb"BPG\xfb",
    "DDS": rb"DDS \x7c\0\0\0",
    "KTX": rb"\xabKTX ",
    "DPX": rb"SDPX\0|XPDS.{4}V",
    "Cineon": rb"\x80\x2a\x5f\xd7",
    "SGI": rb"\x01\xda[\0\x01][\x01\x02]\0[\x01-\x03]",
    "Sun raster": rb"\x59\xa6\x6a\x95",
    "PCX": rb"\x0a[\0\x02-\x05]\x01[\x01\x02\x04\x08]",
    "MNG or JNG": rb"\x8aMNG\r\n|\x8bJNG\r\n",
    "DICOM": rb".{128}DICM",
    "FITS": rb"SIMPLE  = {10}",
    "NITF": rb"NITF0[12]\.|NSIF01\.",
    "Erdas Imagine": rb"EHFA_HEADER_TAG",
    "Zeiss CZI": rb"ZISRAWFILE",
    "Nikon ND2": rb"\xda\xce\xbe\x0a",
    "Leica LIF": rb"\x70\0\0\0.{4}\x2a.{4}<\0L\0",
    "Sigma X3F": rb"FOVb",
    "RED video": rb".{4}RED[12]",
    "SER video": rb"LUCAM-RECORDER",
}
_SUFFIXES = {".tga": "Targa", ".ico": "icon", ".ecw": "ECW", ".sid": "MrSID", ".ari": "ARRIRAW"}
_SUFFIXES |= dict.fromkeys((".raw", ".bayer", ".yuv", ".nv12", ".nv21"), "raw without a header")
_SUFFIXES |= {".bil": "ENVI", ".bip": "ENVI", ".bsq": "ENVI", ".nii": "NIfTI", ".nrrd": "NRRD"}
_SUFFIXES |= {".xpm": "XPM", ".xbm": "XBM", ".wbmp": "WBMP", ".icns": "icon", ".pict": "PICT"}
_SUFFIXES |= dict.fromkeys((".rgb", ".rgba", ".gray", ".uyvy", ".yuyv"), "raw without a header")
_SUFFIXES |= {".dcm": "DICOM", ".mha": "MetaImage", ".mrc": "MRC", ".dm3": "Gatan", ".dm4": "Gatan"}
_SUFFIXES |= {".iff": "IFF", ".flif": "FLIF", ".pgf": "PGF", ".fpx": "FlashPix", ".dcx": "PCX"}
# The header of a .npy file, also in a .npz, of shape (..., H, W, 3) or (..., 3, H, W).
_ARRAY_OF_PIXELS = re.compile(
    rb"\x93NUMPY.{,80}'shape': \((?:\d+, )?(?:\d\d+, \d\d+, 3|3, \d\d+, \d\d+)\)", re.DOTALL
)
_CONTAINERS = {".7z": "7-Zip", ".rar": "RAR", ".zst": "Zstandard", ".tfrecord": "TFRecord"}
_CONTAINERS |= {".arrow": "Arrow", ".h5": "HDF5", ".hdf5": "HDF5", ".mdb": "LMDB"}
_CONTAINERS |= {".tfrecords": "TFRecord", ".rec": "RecordIO", ".beton": "FFCV", ".mds": "MDS"}
_CONTAINERS |= {".lance": "Lance", ".tzst": "Zstandard", ".cbz": "CBZ", ".cbr": "RAR"}


def reason(header: bytes, suffix: str) -> str | None:
    """Give the cause and the remedy, if the file is in one of these formats."""
    if _ARRAY_OF_PIXELS.search(header):
        return (
            "it is an array of decoded pixels, which a loader may read in place of a picture; "
            "if it is a cache, keep it out of the output"
        )
    if header.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            if formats.by_content(zlib.decompressobj(31).decompress(header, formats.HEADER_SIZE)):
                return "it is a picture compressed with gzip; unpack it first"
    known = (name for name, rule in _SIGNATURES.items() if re.match(rule, header, re.DOTALL))
    name = next(known, _SUFFIXES.get(suffix.lower()))
    if name is None:
        kind = _CONTAINERS.get(suffix.lower().partition("-")[0])  # as in ".tfrecord-00001-of-00010"
        return kind and f"{kind} is not opened; repack any pictures in it as tar, zip or Parquet"
    usual = "MP4" if name.endswith("video") else "TIFF or PNG"
    return f"its format, {name}, is not one that histretinex reads; convert it to {usual} first"
