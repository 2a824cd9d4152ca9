"""Enhancing many files, on this machine or on Dask.

`sources` finds the inputs, `worklist` names their outputs, and `ledger` knows which are done.
`crew` or `cluster` has `worker` write the rest to hidden files: on threads, on Dask, or in
processes, for which `deputies` speaks to `service` through `child`. Only `desk`, in the calling
process, gives a file its name, so work that is killed or done twice does no harm.
"""

from histretinex.dataset.entry import enhance_files
from histretinex.dataset.report import Summary

__all__ = ["Summary", "enhance_files"]
