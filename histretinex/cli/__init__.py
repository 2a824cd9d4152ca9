"""The command. Its modules import what is heavy inside functions, so that --help is quick."""

from histretinex.cli.app import main

__all__ = ["main"]
