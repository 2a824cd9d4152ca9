"""Our own reader of entry points finds what `importlib.metadata` finds."""

import os
import sys
import zipfile
from importlib import metadata

import pytest

from histretinex.engine import plugins

TEXT = """\
[console_scripts]
other = other:main

[histretinex.backends]
# old = gone:provider
first=os:path.join
second = os.path : sep [extra]

[histretinex.backends.more]
third = no:provider
"""


def add(folder, name, text):
    (folder / name).mkdir(parents=True)
    (folder / name / "METADATA").write_text(f"Name: {name.split('-')[0]}\nVersion: 1\n")
    (folder / name / "entry_points.txt").write_text(text)


@pytest.mark.parametrize("zipped", [False, True])
def test_the_same_as_the_standard_library(tmp_path, monkeypatch, zipped):
    add(tmp_path / "a", "my_plugin-2.dist-info", TEXT)
    add(tmp_path / "b", "My.Plugin-1.dist-info", "[histretinex.backends]\nshadowed = os:sep\n")
    add(tmp_path / "b", "legacy.egg-info", "[histretinex.backends]\r\nlegacy = os:sep\r\n")
    with zipfile.ZipFile(tmp_path / "c.zip", "w") as archive:
        archive.writestr("z-1.dist-info/METADATA", "Name: z\nVersion: 1\n")
        archive.writestr("z-1.dist-info/entry_points.txt", "[histretinex.backends]\nz = os:sep\n")
    names = ["a", "b", "missing"] + ["c.zip"] * zipped
    monkeypatch.setattr(sys, "path", [str(tmp_path / name) for name in names])
    wanted = {x.name: x.value for x in metadata.entry_points(group=plugins.GROUP)}
    assert wanted.keys() == {"first", "second", "legacy", *"z" * zipped}
    if not zipped:
        monkeypatch.setattr(sys, "meta_path", [plugins.PathFinder])
        # The backport of `metadata` removes this method, if another test has imported it.
        monkeypatch.setattr(plugins.PathFinder, "find_distributions", None, raising=False)
        monkeypatch.setattr(metadata, "entry_points", None)
    assert plugins.entry_points() == wanted
    assert [plugins.load(wanted[x]) for x in ("first", "second")] == [os.path.join, os.sep]
