"""Compiling kernels, storing and loading their machine code, and running it on threads."""
