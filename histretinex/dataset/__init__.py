"""Enhance many files, on this machine or on a Dask cluster.

`api` checks the arguments. `plan` lists the inputs and makes a task for each that the `ledger` does
not record as done. `dispatch` chooses one of the `executors`, and the `runner` keeps it supplied
with tasks. A `worker` writes each output under a temporary name. Only `outputs`, in the calling
process (the coordinator), renames it, so a task that is killed or run twice does no harm.
"""

from histretinex.dataset.api import enhance_bytes, enhance_files
from histretinex.dataset.report import Summary

__all__ = ["Summary", "enhance_bytes", "enhance_files"]
