"""CUDA kernels for `Backend.per_frame` functions, generated from their traces."""
