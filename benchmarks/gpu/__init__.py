"""Checking and timing a GPU, and counting what can be counted without one."""
