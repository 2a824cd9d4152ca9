"""Brighten low-light pictures with Retinex solved on histograms."""

__version__ = "0.1.0"
