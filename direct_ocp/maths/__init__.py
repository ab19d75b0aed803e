"""Numerical tools that know nothing of optimal control: curves, expression graphs, enclosures, continuation."""
