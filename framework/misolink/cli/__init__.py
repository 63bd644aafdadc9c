"""The `misolink` command. Its modules import NumPy late, so that --help answers at once."""

from misolink.cli.launch import main

__all__ = ["main"]
