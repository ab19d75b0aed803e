"""`solve` for any problem: its options, starts and scales."""
