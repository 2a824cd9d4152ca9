"""Scores of the pictures, and what they do for detectors."""
