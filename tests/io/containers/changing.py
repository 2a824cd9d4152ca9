"""Rewrite a container with a quick stand-in for enhancing, which changes every picture's size."""

from histretinex.io.containers import container_for
from histretinex.io.containers.member import Replacement

SIGNATURE = b"\xff\xd8\xff"


def changed(data):
    """What a picture becomes. Anything else stays."""
    is_picture = isinstance(data, bytes) and data.startswith(SIGNATURE)
    return SIGNATURE + data[::-1] * (len(data) % 3) + b"!" if is_picture else data


def rewrite(source, target, suffix=""):
    """Return the names of the members, and the notes."""
    container, names, notes = container_for(source.name), [], []

    def replacements():
        for member in container.members(source, notes.append):
            names.append(member.name)
            with member.open() as file:
                data = file.read()
            if changed(data) != data:
                yield Replacement(member.place, changed(data), suffix)

    container.rewrite(source, target, replacements())
    return names, notes
