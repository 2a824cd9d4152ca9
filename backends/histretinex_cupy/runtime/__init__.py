"""Streams, memory, and copies between the host and a GPU."""
