"""Reading what the user wrote: names, numbers, and Python functions."""
