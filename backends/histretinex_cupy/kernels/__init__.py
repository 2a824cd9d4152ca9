"""The hand-written CUDA kernels, and the code that compiles and launches them."""
