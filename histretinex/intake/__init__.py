"""Converting a caller's pictures to (N, H, W, C) frames and back, and choosing their backend."""
