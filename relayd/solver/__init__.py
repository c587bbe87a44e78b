"""Finds the frame with the highest minimum rate, and a true upper bound. See docs/solver.md."""
