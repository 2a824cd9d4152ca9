"""Give a new file the owner, the mode and the extended attributes of the one it replaces."""

import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

_COPYFILE_ACL, _COPYFILE_XATTR = 1, 4  # from macOS's <copyfile.h>


def copy_attributes(old: str, status: os.stat_result, new: str) -> list[str]:
    """Copy the owner, mode and extended attributes of `old`. Return a note for each loss."""
    lost, made = [], Path(new).stat()
    if not _copy_extended(old, new):
        lost.append("could not keep the extended attributes of the file that it replaced")
    if sys.platform != "win32" and (made.st_uid, made.st_gid) != (status.st_uid, status.st_gid):
        try:
            os.chown(new, status.st_uid, status.st_gid)
        except OSError:
            with suppress(OSError):  # anyone may choose among their own groups
                os.chown(new, -1, status.st_gid)
            lost.append("could not keep the owner of the file that it replaced")
    Path(new).chmod(stat.S_IMODE(status.st_mode))  # last, as a change of owner clears some bits
    return lost


def _copy_extended(old: str, new: str) -> bool:
    """Copy tags, ratings and access control lists. Return whether all of them arrived."""
    whole = True
    if sys.platform == "darwin":
        import ctypes

        flags = _COPYFILE_ACL | _COPYFILE_XATTR
        whole = ctypes.CDLL(None).copyfile(os.fsencode(old), os.fsencode(new), None, flags) == 0
    elif sys.platform == "linux":
        names = []
        with suppress(OSError):  # a file system may have none
            names = os.listxattr(old)
        for name in names:
            try:
                os.setxattr(new, name, os.getxattr(old, name))
            except OSError:
                whole &= name.startswith("security.")  # such labels are the system's to give
    return whole
