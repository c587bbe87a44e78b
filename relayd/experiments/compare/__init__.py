"""Comparisons of settings and schedulers, in simulated time or on the air. See docs/compare.md."""
