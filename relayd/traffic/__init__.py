"""Carries packets over a user's turns, whatever the radio. See docs/traffic.md."""
