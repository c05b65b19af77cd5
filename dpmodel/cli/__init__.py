"""The command line: arguments in, text out."""

from dpmodel.cli.running import main

__all__ = ["main"]
