"""Starting Numba, compiling, caching the code, and running it on threads."""
