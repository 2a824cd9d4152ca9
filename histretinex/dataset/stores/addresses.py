"""Recognise an fsspec address, and take the secrets out of it."""

import re

ADDRESS = re.compile(r"(?P<scheme>(?:\w+::)*[A-Za-z][\w+.-]+://)(?P<user>[^/]*@)?(?P<host>[^/?]*)")
_LIVE = re.compile(r"(rtsps?|rtmp[est]{0,2}|s?rtp|srt|rist|udp|mms[ht]?)://", re.IGNORECASE)


def refuse_live_stream(address: str) -> None:
    """Raise ValueError for a streaming protocol. The address is not quoted: it may hold a key."""
    if found := _LIVE.match(address):
        raise ValueError(
            f"{found[0]} is a live stream, which FFmpeg must receive or send through a pipe, as in "
            "`ffmpeg -i ADDRESS -f yuv4mpegpipe - | histretinex enhance - -o bright.mkv`; "
            'see "A network camera" in docs/video.md'
        )


def is_address(path: object) -> bool:
    """Tell whether this is an address, as opposed to a local path or a ``file://`` one."""
    return isinstance(path, str) and not path.startswith("file://") and bool(ADDRESS.match(path))


def refuse_chained(address: str) -> None:
    """Refuse an address of files inside another file, such as ``zip://*.jpg::s3://b/a.zip``."""
    scheme, _, rest = address.partition("://")
    if re.search(r"::(\w+::)*\w+://", rest) or ("::" in rest and scheme in ("zip", "tar")):
        raise ValueError(
            "an address that is chained with '::' is not supported; name the tar or zip file "
            "itself, and choose among its members with --exclude"
        )


def without_secrets(address: str) -> str:
    """Return an address without its password, the query of a web address, and a closing slash."""
    found = ADDRESS.match(address)
    assert found
    user = found["user"] or ""
    user = f"{user.partition(':')[0]}@" if ":" in user else user
    rest = address[found.start("host") :]
    rest = rest.partition("?")[0] if found["scheme"].endswith(("http://", "https://")) else rest
    return found["scheme"] + user + rest.rstrip("/")
