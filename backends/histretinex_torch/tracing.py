"""Functions that run once while a graph is traced, and leave nothing in it.

Importing this loads Dynamo, which takes seconds, so `Enhance` does so only under a trace.
"""

import torch

from histretinex_torch import samples


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def exporting_to_onnx() -> bool:
    """Tell whether this is an export to ONNX. Dynamo would answer no, if it saw the question."""
    return bool(torch.onnx.is_in_onnx_export())


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def warn_of_skipped(count: int) -> None:
    """Call `samples.warn_of_skipped`, which Dynamo cannot trace without breaking the graph."""
    samples.warn_of_skipped(count)
