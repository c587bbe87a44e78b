"""Repeated trials, with confidence intervals and plots."""
