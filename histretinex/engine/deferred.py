"""The former name of `auto`."""

from histretinex.engine.auto import AutoCpuBackend

Deferred = AutoCpuBackend
