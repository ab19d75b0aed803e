"""The indirect method: the maximum principle, derived by automatic differentiation and solved by shooting."""
