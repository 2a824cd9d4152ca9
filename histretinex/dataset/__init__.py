"""Enhance many files, on this machine or on a Dask cluster.

`api` checks the arguments, and chooses one of the `stores` for each path: the local disk or an
fsspec address. `run` then coordinates the rest:

1. `plan` lists the inputs, and makes a task for each that is not done yet.
2. `execute` runs the tasks on threads, processes or a cluster.
3. `output` records each finished file in the folder's ledger, and gives it its final name.
4. `report` logs and counts the outcome.

Only the calling process (the coordinator) renames files, so a task that is killed or run twice
does no harm.
"""

from histretinex.dataset.api import enhance_bytes, enhance_files
from histretinex.dataset.report import Summary

__all__ = ["Summary", "enhance_bytes", "enhance_files"]
