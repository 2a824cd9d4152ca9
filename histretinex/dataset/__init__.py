"""Enhancing many files, on this machine or on Dask.

`api` checks the arguments, and `plan` turns them into tasks, less those that the `ledger` knows to
be done. The `runner` keeps tasks in flight on one of the `executors`, where a `worker` writes each
output under a hidden name. Only `outputs`, in the calling process, gives a file its name, so work
that is killed or done twice does no harm.
"""

from histretinex.dataset.api import enhance_bytes, enhance_files
from histretinex.dataset.report import Summary

__all__ = ["Summary", "enhance_bytes", "enhance_files"]
