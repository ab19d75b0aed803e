"""The `direct-ocp` command: its arguments, its commands and what they print."""

from .arguments import main

__all__ = ["main"]
