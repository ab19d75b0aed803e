"""A `Problem`, and all that is known before it is solved: its model, breakpoints, guess and scale."""
