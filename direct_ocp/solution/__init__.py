"""A `Solution`, and all that is done with one: the replay, sensitivities and storage."""
