"""Reloading the configuration while the daemon runs."""
