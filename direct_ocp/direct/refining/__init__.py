"""From a coarse solution to a verified one: error estimates, finer meshes and checks."""
