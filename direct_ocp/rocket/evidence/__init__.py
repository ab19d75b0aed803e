"""What comes with an answer: the lower bound, the replay's misses, arcs and sensitivities."""
