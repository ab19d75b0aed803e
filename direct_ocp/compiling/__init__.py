"""Compiled model functions, kept on disk between runs. `functions` is the way in."""
