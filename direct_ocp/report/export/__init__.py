"""Handing a plan on: a table at a fixed rate, and a CCSDS attitude message."""
