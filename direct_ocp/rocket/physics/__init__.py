"""The equations: forces and torques, the rocket as a `Problem`, and the paper's forms of it."""
