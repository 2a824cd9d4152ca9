"""A caller's picture to frames and back: its kind, its layout, and which backend gets it."""
