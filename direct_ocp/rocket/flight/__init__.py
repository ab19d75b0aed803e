"""Flying a plan on vehicles that differ from it: guidance, a simulator, and Monte Carlo runs."""
