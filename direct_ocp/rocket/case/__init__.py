"""What the user states: the keys of a case, and its file."""
