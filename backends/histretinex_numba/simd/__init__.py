"""Pointers and vector instructions, for the kernels' inner loops."""
