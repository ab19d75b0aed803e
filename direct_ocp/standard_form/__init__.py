"""From a problem as it is stated to the plain legs that the solvers take, and from their answer back."""
